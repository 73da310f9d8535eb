"""Coloured nets, against closed forms and against a token game that tries every binding."""

import itertools
import math
import random
from collections import Counter
from xml.sax.saxutils import quoteattr

import pytest

import mc
from mc.source import Source
from mc_petri.reading import read_net
from nets import assert_encloses, net

SHOP = """const N = 4;  colour M = m{1..N};  var x : M;
place Up : M = M;  place Down : M;  place Free = 1;  place Busy : M;
transition fail : Up[x] -> Down[x] exp(0.1);
transition take : Down[x], Free -> Busy[x] immediate;
transition fix : Busy[x] -> Up[x], Free exp(2);
reward "first" on fix = index(x) = 1 ? 1 : 0;
"""


@pytest.mark.parametrize("size", [4, 30])
def test_machine_repair(size):
    weights = [math.perm(size, k) * 0.05**k for k in range(size + 1)]
    model = net(SHOP.replace("N = 4", f"N = {size}"))
    up = sum((size - k) * weight for k, weight in enumerate(weights)) / sum(weights)
    assert_encloses(model.check('R{"Up"}=? [ S ]'), up)
    assert_encloses(model.check('R{"fix"}=? [ S ]'), 0.1 * up)
    if size == 4:
        assert_encloses(model.check('R{"first"}=? [ S ]'), 0.1 * up / size)
        assert_encloses(model.check("S=? [ Up_m2=1 ]"), up / size)


def test_the_larger_of_two_classes_is_folded():
    text = """colour M = m{1..20};  colour C = c{1..3};  var m : M;  var c : C;
    place Up : M = M;  place Down : M;  place Idle : C = C;  place Busy : M * C;
    transition fail : Up[m] -> Down[m] exp(0.1);
    transition take : Down[m], Idle[c] -> Busy[m, c] immediate;
    transition fix : Busy[m, c] -> Up[m], Idle[c] exp(1);"""
    weights = [math.prod((20 - j) * 0.1 / min(j + 1, 3) for j in range(k)) for k in range(21)]
    assert_encloses(net(text).check("S=? [ Up=20 ]"), 1 / sum(weights))


def test_a_colour_does_not_hide_a_place_of_its_name():
    text = """colour C = p{1..2};  var x : C;  place A : C = C;  place p1;  place p2;
    transition t : A[x] -> exp(1) guard=(p1 = p2 & x = p1);"""
    assert net(text).check("P=? [ F A=1 ]").value == 1


def test_bindings_follow_the_tokens():
    """There are 10^12 bindings, of which 1,000 can fire."""
    text = """colour C = c{1..1000};  var a, b, c, d : C;  place P : C * C = (c1, c2);  place Q : C * C = (c2, c1);
    transition t : P[a, b], Q[c, d] -> P[b, next(b)], Q[next(b), b] exp(1) guard=(a = d);"""
    unfolded = read_net(Source.of(text, "a.spn"), {})
    assert (len(unfolded.places), len(unfolded.transitions)) == (2000, 1000)


def test_arcs_and_rates_read_the_marking():
    text = """colour C = {a, b};  var x : C;  place In : C = 2*a + b;  place Out : C;
    transition flush : (In[x])*In[x] -> (In[x])*Out[x] exp(In[x]);"""
    assert_encloses(net(text).check("P=? [ F<=1 Out=3 ]"), (1 - math.exp(-2)) * (1 - math.exp(-1)))


def tag(name, /, *parts, **attributes):
    return f"<{name}{''.join(f' {k}={quoteattr(str(v))}' for k, v in attributes.items())}>{''.join(parts)}</{name}>"


def applied(name, *terms):
    return tag(name, *(tag("subterm", term) for term in terms))


X, Y, EVERY = tag("variable", refvariable="x"), tag("variable", refvariable="y"), tag("usersort", declaration="C")
#: Each in the text format, GreatSPN's and PNML, and what it means.
MEMBERS = [
    ("x", "x", X, lambda x, y: [x]),
    ("y", "y", Y, lambda x, y: [y]),
    ("next(x)", "x++", applied("successor", X), lambda x, y: [(x + 1) % 3]),
    ("prev(y)", "y--", applied("predecessor", Y), lambda x, y: [(y - 1) % 3]),
    ("c2", "c2", tag("useroperator", declaration="c2"), lambda x, y: [1]),
    ("x + y", "x+y", applied("add", X, Y), lambda x, y: [x, y]),
    ("C - x", "All-x", applied("subtract", tag("all", EVERY), X), lambda x, y: sorted({0, 1, 2} - {x})),
    ("x - y", "x-y", applied("subtract", X, Y), lambda x, y: [x] * (x != y)),
]
NEITHER = applied("inequality", X, Y), applied("inequality", X, MEMBERS[4][2])
GUARDS = [
    ("x = y", "x == y", applied("equality", X, Y), lambda x, y: x == y),
    ("x != y", "x != y", applied("inequality", X, Y), lambda x, y: x != y),
    ("x <= y", "CN[x] <= CN[y]", applied("lessthanorequal", X, Y), lambda x, y: x <= y),
    ("y = next(x)", "y == x++", applied("equality", Y, applied("successor", X)), lambda x, y: y == (x + 1) % 3),
    ("!(x in y + c2)", "x !in y+c2", applied("and", *NEITHER), lambda x, y: x not in (y, 1)),
]
PLACES = {"A": 1, "B": 1, "D": 2}


def random_transitions(seed):
    pick = random.Random(seed)

    def arc(kind, place):
        return kind, place, [pick.choice(MEMBERS[: pick.choice([4, 8])]) for _ in range(PLACES[place])]

    ends = [("A", "B"), ("A", "D"), ("B", "D"), ("D", "B")]
    return [
        ([arc("INPUT", a), arc("OUTPUT", b), arc("INHIBITOR", pick.choice([b, "B"]))], pick.choice(GUARDS))
        for a, b in [*ends[:3], *ends[3:] * pick.randrange(2)]
    ]


def as_text(transitions):
    lines = ["colour C = c{1..3}; var x, y : C; place A : C = C - c3; place B : C; place D : C * C;"]
    for k, (arcs, guard) in enumerate(transitions):
        taken, given, stop = (f"{place}[{', '.join(m[0] for m in members)}]" for _, place, members in arcs)
        lines.append(f"transition t{k} : {taken}, !{stop} -> {given} exp(1) guard=({guard[0]});")
    return "\n".join(lines)


def as_project(transitions):
    nodes = [tag("color-class", name="C", definition="circular c{1..3}"), tag("place", name="B", domain="C")]
    nodes += [tag("color-class", name="CC", definition="C * C"), tag("place", name="D", domain="CC")]
    nodes += [tag("color-var", name=name, domain="C") for name in "xy"]
    nodes += [tag("constant", name="S", consttype="INTEGER", domain="C", value="2<All> - [True]<All> - CN[c1]<c3>")]
    nodes += [tag("place", name="A", domain="C", marking="S")]
    edges = []
    for k, (arcs, guard) in enumerate(transitions):
        nodes.append(tag("transition", name=f"t{k}", type="EXP", nservers=1, guard=guard[1]))
        for kind, place, members in arcs:
            tail, head = (f"t{k}", place) if kind == "OUTPUT" else (place, f"t{k}")
            edges.append(tag("arc", tail=tail, head=head, kind=kind, mult=f"<{','.join(m[1] for m in members)}>"))
    return tag("project", tag("gspn", tag("nodes", *nodes), tag("edges", *edges), name="n"))


def as_pnml(transitions):
    def noted(name, term):
        return tag(name, tag("text", "ignored"), tag("structure", term))

    start = applied("subtract", tag("all", EVERY), tag("useroperator", declaration="c3"))
    parts = [tag("place", noted("type", EVERY), noted("hlinitialMarking", start), id="A")]
    parts += [tag("place", noted("type", EVERY), id="B")]
    parts += [tag("place", noted("type", tag("productsort", EVERY, EVERY)), id="D")]
    for k, (arcs, guard) in enumerate(transitions):
        parts.append(tag("transition", noted("condition", guard[2]), id=f"t{k}"))
        for kind, place, members in arcs:
            source, target = (f"t{k}", place) if kind == "OUTPUT" else (place, f"t{k}")
            term = applied("numberof", tag("numberconstant", value=1), applied("tuple", *(m[2] for m in members)))
            kind = "inhibitor" if kind == "INHIBITOR" else "normal"
            parts.append(tag("arc", noted("hlinscription", term), source=source, target=target, type=kind))
    colours = tag("cyclicenumeration", *(tag("feconstant", id=f"c{k}", name=k) for k in (1, 2, 3)))
    declared = [tag("namedsort", colours, id="C"), *(tag("variabledecl", EVERY, id=name) for name in "xy")]
    declaration = noted("declaration", tag("declarations", *declared))
    return tag("pnml", tag("net", tag("page", *parts), declaration, id="n", type="symmetricnet"))


def mean_tokens_after(transitions, steps):
    """Return the mean number of tokens in D after some firings, each chosen at random among the enabled bindings."""
    chances = Counter({frozenset({("A", (0,)): 1, ("A", (1,)): 1}.items()): 1.0})
    for _ in range(steps):
        chances, before = Counter(), chances
        for state, chance in before.items():
            marking, after = Counter(dict(state)), []
            for (arcs, guard), x, y in itertools.product(transitions, range(3), range(3)):
                taken, given, stop = (
                    Counter((place, colour) for colour in itertools.product(*(m[3](x, y) for m in members)))
                    for _, place, members in arcs
                )
                if guard[3](x, y) and taken <= marking and all(marking[key] < n for key, n in stop.items()):
                    after.append(frozenset((marking - taken + given).items()))
            for each in after or [state]:
                chances[each] += chance / max(len(after), 1)
    return sum(chance * n for state, chance in chances.items() for (place, _), n in state if place == "D")


def unfolded_mean_after(unfolded, steps):
    names = list(unfolded.places)
    chances = Counter({tuple(place.tokens for place in unfolded.places.values()): 1.0})
    for _ in range(steps):
        chances, before = Counter(), chances
        for state, chance in before.items():
            marking = dict(zip(names, state, strict=True))
            after = [
                tuple(marking[p] + (t.changes[p].value if p in t.changes else 0) for p in names)
                for t in unfolded.transitions
                if all(marking[p] >= n.value for p, n in t.inputs.items())
                and all(marking[p] < n.value for p, n in t.inhibitors.items())
            ]
            for each in after or [state]:
                chances[each] += chance / max(len(after), 1)
    counted = [names.index(name) for name in unfolded.place_groups["D"]]
    return sum(chance * state[k] for state, chance in chances.items() for k in counted)


@pytest.mark.parametrize("seed", range(25))
def test_three_formats_play_the_token_game(seed):
    transitions = random_transitions(seed)
    truth = mean_tokens_after(transitions, 3)
    for write in (as_text, as_project, as_pnml):
        assert unfolded_mean_after(read_net(Source.of(write(transitions), "a"), {}), 3) == pytest.approx(truth)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Up[x] -> Down", "Up -> Down", r"Up is coloured"),
        ("Free ->", "Free[x] ->", "Free is plain"),
        ("Up[x] -> Down", "Up[x, x] -> Down", "tuple of 2 is no colour of M"),
        ("Up[x] -> Down", "Up[z] -> Down", "unknown colour or variable z"),
        ("exp(0.1)", "exp(x)", "x is a colour, not a number"),
        ("= M;", "= x;", "only a transition can read the variable x"),
        ("var x : M;", "colour K = {k}; var x : K;", "x is of K, not of M"),
        ("var x : M;", "var x : L;", "unknown colour class L"),
        ("m{1..N}", "m{1..0}", "M has no colour"),
        ("m{1..N}", "m{1..N} + {m2}", "m2 is defined twice"),
        ("m{1..N}", "M * M", "cyclic"),
        ("m{1..N}", "m{1..1000000000}", "more colours than the limit"),
    ],
)
def test_refusals(old, new, message):
    with pytest.raises(mc.McError, match=message):
        net(SHOP.replace(old, new))


def test_unknown_pnml_terms_are_refused_by_their_tag():
    with pytest.raises(mc.InputError, match="<cardinality>"):
        net(as_pnml(random_transitions(0)).replace("subtract", "cardinality"), "a.pnml")
