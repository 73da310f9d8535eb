"""A net as PNML, with rates as PIPE and Storm read them, and intervals as Tina does."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from mc import Analysis
from mc.errors import InputError
from mc.expr import TRUE, ZERO, Expr, constant, parts, to_float
from mc.progress import warn
from mc.source import write_atomically
from mc_guarded.ranges import value_range
from mc_petri import writing
from mc_petri.delays import Exponential, Immediate, Interval
from mc_petri.net import Transition
from mc_petri.types import NetModel, TimedNetModel

_GRAMMAR = "http://www.pnml.org/version-2009/grammar"
_PIPES = ("rate", "timed", "infiniteServer")


def write(analysis: Analysis, path: Path, options: Mapping[str, Any]) -> None:
    assert isinstance(analysis.model, NetModel | TimedNetModel)
    net = analysis.model.net
    root = Element("pnml", xmlns=f"{_GRAMMAR}/pnml")
    top = SubElement(root, "net", id="net-1", type=f"{_GRAMMAR}/ptnet")
    page = SubElement(top, "page", id="page-1")
    for name, place in net.places.items():
        node = _annotated(SubElement(page, "place", id=name), name=name, initialMarking=place.tokens)
        if place.capacity == 0:  # to PIPE that is no limit
            raise InputError(f"PNML cannot say that {name} has a capacity of 0")
        if place.capacity:
            _annotated(node, capacity=place.capacity)
    has_intervals = any(isinstance(t.delay, Interval) for t in net.transitions)
    private = []
    for t in net.transitions:
        node = _annotated(SubElement(page, "transition", id=t.name), name=t.name)
        if not (_write_interval(node, t) if has_intervals else _write_rate(node, t)):
            SubElement(node, "toolspecific", tool="mc", version="1").text = writing.timing(t)
            private.append(t.name)
    arcs = [(t, own, name) for t in net.transitions for own in (t.inputs, t.outputs, t.inhibitors) for name in own]
    for number, (t, own, name) in enumerate(arcs, 1):
        _require_portable(t, own[name], is_inhibitor=own is t.inhibitors)
        source, target = (t.name, name) if own is t.outputs else (name, t.name)
        arc = SubElement(page, "arc", id=f"arc-{number}", source=source, target=target)
        _annotated(arc, inscription=writing.expression(own[name]))
        if own[name].is_constant and own[name].value != 1:  # Storm passes over the standard's <text>
            SubElement(arc[0], "value").text = f"Default,{own[name].value}"
        SubElement(arc, "type", value="inhibition" if own is t.inhibitors else "normal")
    if measures := list(writing.measures(net)):
        SubElement(top, "toolspecific", tool="mc", version="1").text = "\n".join(measures)
    if private:
        shown = ", ".join(private[:5] + ["..."] * (len(private) > 5))
        warn(f"only mc will read the timing and the guards of {shown}, for which PNML has no words")
    indent(root)
    with write_atomically(path) as file:
        file.write(tostring(root, "utf-8", xml_declaration=True) + b"\n")


def _require_portable(t: Transition, count: Expr, *, is_inhibitor: bool) -> None:
    """An inscription is read by PIPE's rules."""
    if is_inhibitor and count is ZERO:
        raise InputError(f"PNML cannot say that an inhibitor of {t.name} has the multiplicity 0", t.place)
    for part in parts([count]):
        if part.op == "log" or (part.op == "mod" and value_range(part.args[0])[0] < 0):
            what = "log" if part.op == "log" else "mod of a number that may be negative"
            raise InputError(f"an arc of {t.name} reads {what}, which means something else in PNML", t.place)


def _annotated(element: Element, **annotations: object) -> Element:
    for tag, value in annotations.items():
        SubElement(SubElement(element, tag), "value" if tag in _PIPES else "text").text = str(value)
    return element


def _decimal(expr: Expr) -> str:
    return repr(to_float(expr.value))


def _write_rate(node: Element, t: Transition) -> bool:
    is_timed = isinstance(t.delay, Exponential)
    if not (is_timed or isinstance(t.delay, Immediate)) or t.guard is not TRUE or not t.intensity.is_constant:
        return False
    if t.servers not in (1, None) or t.rule or t.event:
        return False
    _annotated(node, rate=_decimal(t.intensity), timed=str(is_timed).lower())
    if t.servers is None:
        _annotated(node, infiniteServer="true")
    if not is_timed:
        _annotated(node, priority=1 if t.priority is None else t.priority)
    return True


def _write_interval(node: Element, t: Transition) -> bool:
    delay = t.delay
    if not isinstance(delay, Interval) or any(writing.options(t)):
        return False
    ends = [
        "open" if is_open else "closed" for is_open in (delay.open_ends[0], delay.open_ends[1] or delay.high is None)
    ]
    interval = SubElement(SubElement(node, "delay"), "interval", closure="-".join(dict.fromkeys(ends)))
    interval.set("xmlns", "http://www.w3.org/1998/Math/MathML")
    for end in (delay.low, delay.high):
        SubElement(interval, "ci" if end is None else "cn").text = (
            "infty" if end is None else writing.expression(constant(end))
        )
    return True
