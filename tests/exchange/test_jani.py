import json
import math

import pytest

import mc
from helpers import assert_encloses


def op(left, name, right):
    return {"op": name, "left": left, "right": right}


def bounded(name, high, start=0):
    kind = {"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": high}
    return {"name": name, "type": kind} | ({} if start is None else {"initial-value": start})


def edge(assignments, action=None, rate=1, chance=1):
    steps = [{"ref": ref, "value": value, "index": index} for ref, value, index in assignments]
    destinations = [{"location": "done", "probability": {"exp": chance}, "assignments": steps}]
    return {"location": "start", "rate": {"exp": rate}, "destinations": destinations} | (
        {"action": action} if action else {}
    )


def automaton(name, *edges, at_end=()):
    locations = [{"name": "start"}, {"name": "done", "transient-values": [{"ref": r, "value": v} for r, v in at_end]}]
    return {"name": name, "locations": locations, "initial-locations": ["start"], "edges": list(edges)}


def jani(*automata, given=None, **fields):
    document = {
        "jani-version": 1,
        "type": "ctmc",
        "variables": [
            bounded("x", 9), bounded("y", 9),
            {"name": "over", "type": "bool", "transient": True, "initial-value": False},
            {"name": "cost", "type": "real", "transient": True, "initial-value": 0},
        ],
        "automata": automata,
        "system": {
            "elements": [{"automaton": each["name"]} for each in automata],
            "syncs": [{"synchronise": ["go"] * len(automata), "result": "go"}],
        },
        **fields,
    }  # fmt: skip
    return mc.load(mc.Source.of(json.dumps(document), "m.jani"), given)


def test_rates_multiply_and_transient_variables_are_labels_and_rewards():
    first = automaton("A", edge([("cost", 10, 0)], "go", 1), edge([("cost", 2, 0)], "go", 3), at_end=[("over", True)])
    model = jani(first, automaton("B", edge([("y", 1, 0)], "go", 0.5), edge([("y", 2, 0)], "unlisted")))
    assert model.space.size == 2
    assert_encloses(model.check('T=? [ F "over" ]'), 1 / 2)
    assert_encloses(model.check('R{"cost"}=? [ F y=1 ]'), 4)


def test_indices_run_across_synchronising_edges():
    first = automaton("A", edge([("x", 2, 0), ("x", op("y", "+", 1), 2)], "go"))
    model = jani(first, automaton("B", edge([("y", op("x", "*", 3), 1)], "go")))
    assert model.check("P=? [ F x=7 & y=6 ]").value == 1


def test_no_initial_value_means_every_value():
    model = jani(automaton("A"), variables=[bounded("x", 9, None)], **{"restrict-initial": {"exp": op("x", "≥", 7)}})
    assert model.check("x").range == (7, 9)


def test_the_files_own_properties_with_functions_and_open_constants():
    reached = {"op": "call", "function": "positive", "args": ["x"]}
    values = {
        "soon": {"op": "Pmin", "exp": {"op": "F", "exp": reached, "time-bounds": {"upper": "T"}}},
        "paid": {"op": "Emax", "exp": "cost", "accumulate": ["steps"], "time-instant": "T"},
        "mean": {"op": "Emin", "exp": 1, "accumulate": ["time"], "reach": reached},
        "sure": op({"op": "Smin", "exp": reached}, "≥", 0.5),
    }
    model = jani(
        automaton("A", edge([("x", 1, 0), ("cost", 5, 0)], rate=2)),
        given={"T": 0.5},
        constants=[{"name": "T", "type": "real"}],
        functions=[{"name": "positive", "parameters": [{"name": "n", "type": "int"}], "body": op("n", ">", 0)}],
        properties=[
            {"name": name, "expression": {"op": "filter", "fun": "values", "states": {"op": "initial"}, "values": each}}
            for name, each in values.items()
        ],
    )
    chance = -math.expm1(-1)
    assert [model.check(f'"{name}"').value for name in values] == pytest.approx([chance, 5 * chance, 0.5, True])


@pytest.mark.parametrize(
    ("automata", "fields", "cause"),
    [
        ([automaton("A")], {"type": "sta"}, "sta is not supported"),
        ([automaton("A")], {"variables": [{"name": "v", "type": {"kind": "datatype"}}]}, "datatype is not"),
        ([automaton("A", edge([]) | {"priority": {"exp": 2}})], {}, "field priority"),
        ([automaton("A", edge([], rate={"op": "sin", "exp": 1}))], {}, "operator sin"),
        (
            [automaton(name, edge([], "go"), at_end=[("cost", n)]) for n, name in enumerate("AB")],
            {},
            "different values",
        ),
        ([automaton("A")], {"system": {}}, "'elements' is missing"),
        ([automaton("A", edge([("x", "z", 0)]))], {}, "an edge of A from start: unknown name z"),
        ([automaton("A", edge([("x", 10, 0)]))], {}, "out of its range"),
        ([automaton("A", edge([("x", 0.5, 0)]))], {}, "type error"),
        ([automaton("A", edge([], chance=0.5))], {}, "do not sum to 1"),
        ([automaton(name, edge([("x", 1, 0)], "go")) for name in "AB"], {}, "assigned twice"),
    ],
)
def test_refusals(automata, fields, cause):
    with pytest.raises(mc.InputError, match=cause):
        _ = jani(*automata, **fields).space


def asked(**values):
    return [{"name": name, "expression": value} for name, value in values.items()]


def transient(name, start):
    return {"name": name, "type": "real", "transient": True, "initial-value": start}


@pytest.mark.parametrize(
    ("amount", "accumulate", "truth"),
    [
        ("fee", ["steps"], 10 / 4 + 2 * 3 / 4),
        (op("fee", "*", "tip"), ["steps"], (10 / 4 + 2 * 3 / 4) * 7),
        (1, ["steps"], 1),
        ("fee", ["exit"], 2),
        ("fee", ["time", "steps"], 2 / 4 + 4),
    ],
)
def test_a_step_reads_what_it_assigns_or_else_the_initial_value(amount, accumulate, truth):
    first = automaton("A", edge([("fee", 10, 0)], "go", 1), edge([], "go", 3))
    second = automaton("B", edge([("tip", 7, 0), ("y", 1, 0)], "go"))
    expectation = {"op": "Emin", "exp": amount, "accumulate": accumulate, "reach": op("y", "=", 1)}
    variables = [bounded("y", 1), transient("fee", 2), transient("tip", 0)]
    assert_encloses(jani(first, second, variables=variables, properties=asked(q=expectation)).check('"q"'), truth)


def test_the_long_run_counts_what_edges_assign():
    back = edge([("cost", 1, 0)], rate=3) | {"location": "done"}
    back["destinations"][0]["location"] = "start"
    model = jani(automaton("A", edge([]), back), properties=asked(q={"op": "Smin", "exp": "cost"}))
    assert_encloses(model.check('"q"'), 3 / 4)


def test_functions_see_globals_and_powers_may_be_fractions():
    inner = {"name": "inner", "type": "real", "parameters": [], "body": op(2, "pow", op("x", "-", 2))}
    call = {"op": "call", "function": "inner", "args": []}
    outer = {"name": "outer", "type": "real", "parameters": [{"name": "x", "type": "int"}], "body": call}
    step = edge([("y", op(2, "pow", op(1, "-", "x")), 0)], rate={"op": "call", "function": "outer", "args": [7]})
    assert_encloses(jani(automaton("A", step), functions=[inner, outer]).check("T=? [ F y=2 ]"), 4)


def test_a_function_that_is_called_twice_at_each_depth_is_read_once():
    def call(depth):
        return {"op": "call", "function": f"f{depth}", "args": ["x"]} if depth else op("x", "+", 1)

    parameters = [{"name": "x", "type": "int"}]
    functions = [
        {"name": f"f{k + 1}", "type": "int", "parameters": parameters, "body": op(call(k), "max", call(k))}
        for k in range(40)
    ]
    model = jani(automaton("A", edge([("y", 1, 0)], rate=call(40))), functions=functions)
    assert_encloses(model.check("T=? [ F y=1 ]"), 1)


def test_an_input_enabled_automaton_never_blocks():
    elements = [{"automaton": "A"}, {"automaton": "B", "input-enable": ["go"]}]
    system = {"elements": elements, "syncs": [{"synchronise": ["go", "go"]}]}
    model = jani(automaton("A", edge([("x", 1, 0)], "go", 2)), automaton("B"), system=system)
    assert_encloses(model.check("T=? [ F x=1 ]"), 1 / 2)


def test_what_cannot_be_used_is_warned_of_and_stops_nothing():
    reach = {"op": "F", "exp": op("x", "=", 1)}
    nested = {"op": "Pmin", "exp": {"op": "G", "exp": reach}}
    properties = asked(nested=nested, sine={"op": "sin", "exp": 1}, may={"op": "∃", "exp": reach})
    with pytest.warns(mc.ModelWarning) as caught:
        model = jani(automaton("A", edge([("x", 1, 0)]) | {"x-note": True}, edge([], "lost")), properties=properties)
    said = " ".join(str(each.message) for each in caught)
    assert all(part in said for part in ("sine is left out", "lost of A"))
    assert list(model.model.measures) == ["nested", "may"]
    assert model.check('"may"').value is True
