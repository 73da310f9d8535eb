"""What many tests share."""

import json
from pathlib import Path
from typing import NamedTuple

import pytest

import mc
from mc.engine.registry import installed

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"


def chain_solvers():
    """The solvers that take any chain. The others are methods for one class of model, or take only budgets."""
    methods = (*(path.name for path in (ROOT / "plugins" / "methods").iterdir()), "mc_distributed")
    methods += ("mc_decisions.levels", "mc_decisions.intervals", "mc_reduction", "mc_pepa.fluid")
    return [each for each in installed().solvers if not installed().origins[each].module.startswith(methods)]


def prism(text, **constants):
    return mc.load(mc.Source.of(text, "model.prism"), **constants)


def chain_text(rates, kind="ctmc", rewards=None):
    """Write a matrix as a PRISM model over the variable s."""
    lines = [kind, "module M", f"s : [0..{len(rates) - 1}];"]
    for i, row in enumerate(rates):
        if branches := [f"{rate} : (s'={j})" for j, rate in enumerate(row) if rate]:
            lines.append(f"[] s={i} -> {' + '.join(branches)};")
    earned = [f"s={i} : {reward};" for i, reward in enumerate(rewards or ())]
    return "\n".join([*lines, "endmodule", 'rewards "r"', *earned, "endrewards"])


def assert_encloses(result, truth, relative=1e-6, slack=1e-14):
    """The interval is proven, holds the truth (itself good to `slack`), and is as narrow as promised."""
    assert result.guarantee in ("exact", "bound")
    assert result.lower - slack * abs(truth) <= truth <= result.upper + slack * abs(truth)
    assert result.upper - result.lower <= relative * abs(truth) + 1e-250


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def runs(self):
        return json.loads(self.out)["runs"]


def assert_agree(found, truth):
    if isinstance(truth.value, bool):
        assert found.value is truth.value, truth.property
    else:
        assert found.guarantee in ("exact", "bound")
        assert found.lower <= truth.upper and truth.lower <= found.upper, truth.property
        assert found.value == pytest.approx(truth.value, rel=1e-5), truth.property
