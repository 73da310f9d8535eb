"""Long lists of like commands, compiled as a table, against the same compiled one by one."""

import random

import numpy as np
import pytest

import mc
from helpers import prism
from mc_compiler import successors


def commands(rng, own, other, label):
    for _ in range(240):
        a, b, c, p = rng.randrange(9), rng.randrange(9), rng.randrange(9), rng.randint(1, 9)
        guard = rng.choice(
            [f"{own}={a} & {other}={b}", f"{own}={a} & {other}>{b}", f"{own}+{a}={other}", f"{own}={a + 4} & f"]
        )
        update = rng.choice([f"({own}'={c})", f"({own}'=mod({other}+{c}, 9))"])
        yield f"[{label}] {guard} -> " + rng.choice([f"0.{p}:{update} + 0.{10 - p}:({own}'={b});", f"{update};"])


@pytest.mark.parametrize("label", ["", "together"])
@pytest.mark.parametrize("kind", ["dtmc", "ctmc", "mdp"])
def test_a_table_lists_the_same_transitions(kind, label, monkeypatch):
    rng, tables, tabulated = random.Random(kind), [], successors.tabulated
    first, second = ("".join(commands(rng, *names, label)) for names in ("xy", "yx"))
    text = f"""{kind} module A x:[0..8]; {first} endmodule module B y:[0..8]; {second} endmodule
        module C f:bool; [] true -> (f'=!f); endmodule"""
    monkeypatch.setattr(successors, "tabulated", lambda *given: tables.append(tabulated(*given)) or tables[-1])
    found = prism(text).space
    assert any(table and table.keys for table in tables)
    monkeypatch.setattr(successors, "tabulated", lambda *given: None)
    truth = prism(text).space
    assert found.size > 100 and np.array_equal(found.states, truth.states)
    for part in ("indptr", "indices", "data"):
        assert np.array_equal(getattr(found.matrix, part), getattr(truth.matrix, part))
    if kind == "mdp":
        assert np.array_equal(found.starts, truth.starts)


def test_a_fault_in_a_table_is_worded():
    lines = "".join(f"[] x={k} -> (x'={k + 1});" for k in range(300))
    with pytest.raises(mc.InputError, match=r"300.*\(x=299\)"):
        prism(f"dtmc module M x:[0..299]; {lines} endmodule").check("P=? [ F x=7 ]")
