"""Other tools' files. Each states the same machine-repair net, whose mean queue has a closed form."""

import math

import pytest

import mc
from nets import assert_encloses, net

WEIGHTS = [math.perm(3, k) * (0.5 * 0.75 / 2) ** k for k in range(3)]  # an inhibitor stops the queue at 2
MEAN = sum(k * weight for k, weight in enumerate(WEIGHTS)) / sum(WEIGHTS)

PNPRO = """<?xml version="1.0"?><project name="p" version="121"><measures name="m"/>
<gspn name="fluid"><nodes><place name="X" type="CONTINUOUS"/></nodes></gspn>
<gspn name="shop"><nodes>
<place name="Up" marking="(N+4)/2"/><place name="Pick"/><place name="Queue"/><text-box name="note"/>
<transition name="fail" type="EXP" delay="rate"/>
<transition name="hard" type="IMM" weight="If[#Pick == 1 &amp;&amp; True, 3, 9]"/><transition name="soft" type="IMM"/>
<transition name="fix" type="EXP" delay="when #Queue &gt; 0 : Sqrt[4]; ever 7;"/>
<constant name="rate" consttype="REAL" value="1/2"/><template name="N" type="INTEGER" last-binding="3"/>
<template name="unused" type="REAL"/></nodes><edges>
<arc tail="Up" head="fail" kind="INPUT"/><arc tail="fail" head="Pick" type="OUTPUT"/>
<arc tail="Queue" head="fail" kind="INHIBITOR" multiplicity="2"/>
<arc tail="Pick" head="hard" kind="INPUT"/><arc tail="hard" head="Queue" kind="OUTPUT"/>
<arc tail="Pick" head="soft" kind="INPUT"/><arc tail="soft" head="Up" kind="OUTPUT"/>
<arc tail="Queue" head="fix" kind="INPUT"/><arc tail="fix" head="Up" kind="OUTPUT"/>
</edges></gspn></project>"""

PIPE = """<pnml><net><token id="Default"/><definition name="half" expression="0.5"/>
<place id="P0"><name><value>Up</value></name><initialMarking><value>Default,3,Red,0</value></initialMarking></place>
<place id="P1"><name><value>Pick</value></name><capacity><value>0</value></capacity></place>
<place id="P2"><name><value>Queue</value></name></place>
<transition id="T0"><timed><value>true</value></timed><infiniteServer><value>true</value></infiniteServer>
<rate><value>9</value></rate><toolspecific tool="PIPE" rateDefinition="half"/></transition>
<transition id="T1"><rate><value>3*#(P1,Default)</value></rate></transition><transition id="T2"/>
<transition id="T3"><timed><value>true</value></timed><rate><value>2+cap(P1)</value></rate></transition>
<arc source="P0" target="T0"/><arc source="T0" target="P1"/><arc source="P1" target="T1"/><arc source="T1" target="P2"/>
<arc source="P2" target="T0"><type value="inhibitor"/><inscription><value>Default,2</value></inscription></arc>
<arc source="P1" target="T2"/><arc source="T2" target="P0"/><arc source="P2" target="T3"/>
<arc source="T3" target="P0"><inscription><value>Default,ceil(#(P2@Default)/#(P2))</value></inscription></arc>
</net></pnml>"""

TIMENET = """<net netclass="eDSPN" xmlns="http://pdv.cs.tu-berlin.de/TimeNET/schema/eDSPN">
<place id="0" initialMarking="N"><label text="Up"/></place><place id="1"><label text="Pick"/></place>
<place id="2"><label text="Queue"/></place><definition name="N" defType="int" expression="3"/>
<exponentialTransition id="3" delay="2" serverType="InfiniteServer"/>
<immediateTransition id="4" weight="IF #Pick = 1 AND NOT #Up /= #Up : 3; ELSE 1;"/><immediateTransition id="5"/>
<exponentialTransition id="6" delay="0.5"/><measure name="mean" expression="E{#Queue};"/>
<arc fromNode="0" toNode="3"/><arc fromNode="3" toNode="1"/><arc fromNode="1" toNode="4"/><arc fromNode="4" toNode="2"/>
<arc fromNode="1" toNode="5"/><arc fromNode="5" toNode="0"/><arc fromNode="2" toNode="6"/><arc fromNode="6" toNode="0"/>
<inhibit fromNode="2" toNode="3"><inscription text="2"/></inhibit></net>"""

AT = "0 1.0 1.0 1.0 1.0 1.0 1.0 0"
GREATSPN = f"""|0|
a comment
|
f 2 3 1 4 1 0 0
N 3 1.0 1.0 0
K 2 1.0 1.0 0
Up|tag -1 1.0 1.0 1.0 1.0 0
Pick 0 1.0 1.0 1.0 1.0 0
Queue 0 1.0 1.0 1.0 1.0 0
rate 5.0e-01 1.0 1.0 0
G1 1.0 1.0 1
fail -1 -3 0 1 {AT}
1.0
1.5
 1 1 0 0
 1
 -1 2 1 0
2.0 2.0
 1
 20001 3 0 0
hard * 1 1 1 {AT}
3 * #Pick
 1 2 0 0
 1
 1 3 0 0
 0
soft 1.0 1 1 1 {AT} 1.0 1.0 [#Pick /= 0]
 1 2 0 0
 1
 1 1 0 0
 0
fix -5.100000e+02 0 0 1 {AT}
 1 3 0 0
 1
 1 1 0 0
 0
"""

PNML = """<?xml version="1.0" encoding="ISO-8859-1"?><pnml xmlns="http://www.pnml.org/version-2009/grammar/pnml">
<net id="n" type="http://www.pnml.org/version-2009/grammar/ptnet"><page id="a">
<place id="p"><name><text>1 café</text></name><initialMarking><text>4</text></initialMarking></place>
<page id="b"><referencePlace id="r" ref="p"/><transition id="t"><name><text>twin</text></name>{}</transition>
<place id="q"><name><text>twin</text></name></place>
<arc id="x" source="r" target="t"><inscription><text>2</text></inscription></arc><arc id="y" source="t" target="q"/>
</page></page><finalmarkings><marking><place idref="q"/></marking></finalmarkings></net></pnml>"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("name", "text"),
    [("a.PNPRO", PNPRO), ("a.xml", PIPE), ("b.xml", TIMENET), ("a.net", GREATSPN)],
    ids=lambda x: x[:7],
)
def test_every_format_gives_the_same_net(tmp_path, name, text, encoding):
    (tmp_path / name).write_text(text, encoding, newline="\r\n")
    (tmp_path / "a.def").write_text("|4\nwhen #Queue > 0 : 2;\never 1;\n|256\n%\n|\n", encoding)
    model = mc.load(tmp_path / name, options={"net": "shop"} if text is PNPRO else {})
    assert_encloses(model.check('R{"Queue"}=? [ S ]'), MEAN)


def test_plain_pnml_gets_unit_rates_and_usable_names():
    with pytest.warns(mc.ModelWarning, match="no timing"):
        model = mc.load(mc.Source("a.pnml", PNML.format("").encode("latin-1")))
    assert_encloses(model.check('R{"time"}=? [ F _1_caf_=0 & q=2 ]'), 2)


def test_proms_timing_is_read_or_refused():
    timing = """<toolspecific tool="StochasticPetriNet"><property key="distributionType">{}</property>
        <property key="distributionParameters">4.0</property></toolspecific>"""
    assert_encloses(net(PNML.format(timing.format("EXPONENTIAL")), "a.pnml").check('R{"time"}=? [ F q=2 ]'), 0.5)
    with pytest.raises(mc.InputError, match="NORMAL"):
        net(PNML.format(timing.format("NORMAL")), "a.pnml")


@pytest.mark.parametrize(("density", "mean"), [("I[1.5]", 1.5), ("Uniform[1, 4]", 2.5), ("Erlang[4, 2]", 0.5)])
def test_greatspns_densities(density, mean):
    text = f"""<project><gspn name="n"><nodes><place name="A" marking="1"/>
        <transition name="t" type="GEN" delay="{density}"/></nodes>
        <edges><arc tail="A" head="t" kind="INPUT"/></edges></gspn></project>"""
    assert_encloses(net(text, "a.pnpro").check('R{"time"}=? [ F A=0 ]'), mean)


@pytest.mark.parametrize(
    ("text", "wanted", "message"),
    [
        (PNPRO, None, "fluid"),
        (PNPRO, "shp", "did you mean shop"),
        (PNPRO.replace('type="EXP" delay="rate"', 'type="GEN" delay="2.35"'), "shop", r"write I\[2.35\]"),
        (PNPRO.replace('type="EXP" delay="rate"', 'type="GEN" delay="Cauchy[1,2]"'), "shop", "Cauchy"),
        (PNPRO.replace('name="Pick"', 'name="Pick" domain="C"'), "shop", "unknown colour class C"),
        (PNPRO.replace("#Queue", "#Qeue"), "shop", r"(?s):7:1: unknown place Qeue.*did you mean Queue"),
        (PIPE.replace("Red,0", "Red,1"), None, "coloured"),
        (PIPE.replace('target="T3"', 'target="P0"'), None, "join a place and a transition"),
        (PIPE[:200], None, "not well formed"),
        (PNPRO.replace('multiplicity="2"', 'mult="[@C[0] != @C[1]]2"'), "shop", "filters"),
        (TIMENET.replace('"eDSPN"', '"SCPN"'), None, "SCPN"),
        (GREATSPN, None, r"\.def file"),
        (GREATSPN[:200], None, "ends too early|expected a number"),
        ('<!DOCTYPE pnml [<!ENTITY a "b">]><pnml>&a;</pnml>', None, "entities"),
        ("<html/>", None, "root"),
    ],
    ids=range(15),
)
def test_refusals(text, wanted, message):
    with pytest.raises(mc.InputError, match=message):
        net(text, "a.xml", {"net": wanted} if wanted else {})
