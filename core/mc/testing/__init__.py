"""Conformance checks for plugins, against closed forms. Call them from your tests; they raise AssertionError."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress

from mc.decisions import GuardedDecisions
from mc.engine.loaded import LoadedModel
from mc.engine.loading import from_matrix, load
from mc.engine.registry import installed
from mc.errors import LimitError, McError, ModelWarning, NotApplicable
from mc.expr import TRUE, Variable, constant
from mc.guarded import Action, Choice, GuardedModel, Step
from mc.queries import Answer, Guarantee, Until
from mc.result import Result
from mc.source import Source
from mc.testing._reference import values_in_states
from mc.testing._trials import Trial, trials

__all__ = ["check_formalism", "check_solver"]

_ROUNDING = 1e-13  # relative: what the reference may differ by, as the model's numbers are rounded
_ESTIMATE_TOLERANCE = 1e-3  # relative: an estimate so close passes, whatever its interval
_ROUGHEST = 0.1  # and one so far off fails, however wide that is
_ESTIMATE_OF_ZERO = 1e-9  # absolute
_TRUNCATIONS = 200  # a limit on the shortened copies of a file that are read


def check_solver(name: str, options: Mapping[str, object] | None = None) -> int:
    """Put every kind of query to an installed solver, and return how many it answered, which must be some.

    Every field of every query is varied, in both kinds of time, from one state, from a distribution and for chosen
    states. It may refuse any of them. A proven interval must hold the truth, and so must a confidence interval at twice
    its width. An estimate must have a reason, and be right to a relative 1e-3 or to the width of its interval.
    """
    answered, solver = 0, installed().solver(name)
    proves = solver.guarantee.rank <= Guarantee.BOUND.rank
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        for model, property, truth in _cases():
            with suppress(NotApplicable):
                result = model.check(property, solver=name, options=options)
                if name in result.solver.split("+"):
                    _judge(result, truth)
                    answered += 1
        for trial in trials():
            analysis = trial.analysis(name, options)
            if type(trial.query) in solver.queries and (proves or not trial.needs_proof):
                with suppress(NotApplicable, LimitError):
                    _judge_answer(trial, analysis.solve(trial.query))
                    answered += 1
    _require(answered > 0, f"solver {name} answered none of the queries")
    return answered


def check_formalism(name: str, write: Callable[[float, float], str], down: str) -> None:
    """Check an installed formalism on a unit that starts up, fails and is repaired.

    `write(fail, repair)` returns that model's text, for rates or for probabilities in a step, and the condition `down`
    holds once it has failed. The answers must be right in any ordinary encoding, and a cut-off text must not crash.
    """
    fail, repair = 0.125, 0.5
    text, share = write(fail, repair), fail / (fail + repair)
    for data in (text.encode(), text.replace("\n", "\r\n").encode("utf-8-sig"), text.encode("utf-16")):
        model = load(Source("unit", data), formalism=name)
        continuous = model.model.continuous
        survival, memory = (math.exp(-3 * x) if continuous else (1 - x) ** 3 for x in (fail, fail + repair))
        _judge(model.check(f"P=? [ F<=3 {down} ]"), 1 - survival)
        _judge(model.check(f"P=? [ F=3 {down} ]"), share * (1 - memory))
        _judge(model.check(f"S=? [ {down} ]"), share)
        _judge(model.check(f"T=? [ F {down} ]"), 1 / fail)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        for length in range(0, len(text), len(text) // _TRUNCATIONS + 1):
            with suppress(McError):
                load(Source.of(text[:length], "unit"), formalism=name)


def _require(holds: bool, message: str) -> None:
    if not holds:
        raise AssertionError(message)


def _judge(result: Result, truth: float) -> None:
    said = f"{result.property} is {truth}, and {result.solver} gave {result.value} in [{result.lower}, {result.upper}]"
    lower, upper = (math.nan if end is None else end for end in (result.lower, result.upper))
    if math.isinf(truth):
        _require(result.value == truth, said)
    elif result.guarantee is Guarantee.ESTIMATE:
        _require(bool(result.reason), f"{result.property}: an estimate needs a reason")
        allowed = max(_ESTIMATE_TOLERANCE * abs(truth), min(upper - lower, _ROUGHEST * max(abs(truth), 1)))
        _require(abs(float(result) - truth) <= max(allowed, _ESTIMATE_OF_ZERO), said)
    else:
        margin = (upper - lower) / 2 if result.guarantee is Guarantee.CONFIDENCE else _ROUNDING * abs(truth)
        _require(lower - margin <= truth <= upper + margin, said)


def _judge_answer(trial: Trial, answer: Answer) -> None:
    import numpy as np

    if trial.needs_proof and answer.guarantee.rank > Guarantee.BOUND.rank:
        return
    for state, truth in trial.truths.items():
        ends = (answer.lower, answer.upper, answer.value)
        _require(all(np.ndim(end) == (state is not None) for end in ends[:2]), f"{trial.title}: wrong shape of answer")
        lower, upper, value = (end if end is None else float(end if state is None else end[state]) for end in ends)
        assert lower is not None and upper is not None
        result = Result(
            value=(lower + upper) / 2 if value is None else value,
            lower=lower,
            upper=upper,
            guarantee=answer.guarantee,
            solver=answer.solver,
            reason=answer.reason,
            property=trial.title + ("" if state is None else f", in state {state},"),
        )
        _judge(result, truth)


def _cases() -> Iterator[tuple[LoadedModel, str, float]]:
    e = math.exp
    line = from_matrix([[0, 2, 0], [0, 0, 3], [0, 0, 0]], continuous=True, rewards={"r": [1, 4, 0]})
    in_first, in_second = e(-2), 2 * (e(-2) - e(-3))
    yield line, "P=? [ F<=1 s=2 ]", 1 - in_first - in_second
    yield line, "P=? [ s=0 U[0.5,1] s=1 ]", e(-1) - e(-2)
    yield line, "P=? [ s=0 U>=1 s=1 ]", e(-2)
    yield line, "P=? [ G<=1 s<2 ]", in_first + in_second
    yield line, "filter(sum, P=? [ F<=1 s=2 ])", 3 - in_first - in_second - e(-3)
    yield line, "R=? [ I=1 ]", in_first + 4 * in_second
    yield line, "R=? [ C<=1 ]", 4.5 * (1 - e(-2)) - 8 / 3 * (1 - e(-3))
    yield line, "R=? [ F s=2 ]", 11 / 6
    yield line, "R=? [ C ]", 11 / 6

    fork = from_matrix(
        [[1, 1, 2, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 4, 0]], continuous=True, rewards={"r": [1, 0, 1, 6]}
    )
    yield fork, "P=? [ X s=1 ]", 1 / 4
    yield fork, "P=? [ s=0 U s=1 ]", 1 / 3
    yield fork, "S=? [ s=3 ]", 2 / 15
    yield fork, "R=? [ S ]", 4 / 3

    # Two spares; repair starts only once both have failed, which is the shape that split randomisation needs.
    rates: list[list[float]] = [[0, 0.02, 0, 0], [0, 0, 0.01, 0], [5, 0, 0, 0.5], [0, 0, 0, 0]]
    spares = from_matrix(rates, continuous=True)
    yield (
        spares,
        "P=? [ F<=300 s=3 ]",
        values_in_states(rates, True, Until(TRUE, TRUE, 0, 300), hold=[1] * 4, goal=[0, 0, 0, 1])[0],
    )

    swap = from_matrix([[0.5, 0.5, 0], [0, 0, 1], [0, 1, 0]], continuous=False, rewards={"r": [1, 0, 6]})
    yield swap, "P=? [ F<=3 s=2 ]", 3 / 4
    yield swap, "P=? [ s=0 U[2,3] s=1 ]", 3 / 8
    yield swap, "R=? [ I=2 ]", 13 / 4
    yield swap, "R=? [ C<=2 ]", 3 / 2
    yield swap, "S=? [ s=1 ]", 1 / 2
    yield swap, "T=? [ F s=2 ]", 3

    gamble = load(_gamble())
    yield gamble, "Pmax=? [ F s=2 ]", 2 / 3
    yield gamble, "Pmin=? [ F s=2 ]", 0
    yield gamble, "Pmax=? [ F<=2 s=2 ]", 5 / 8
    yield gamble, "Pmin=? [ G s!=2 ]", 1 / 3
    yield gamble, "Tmin=? [ F s>=2 ]", 4 / 3
    yield gamble, "Tmax=? [ F s>=2 ]", math.inf
    yield gamble, "Smax=? [ s=3 ]", 1 / 3


def _gamble() -> GuardedDecisions:
    """From state 0 a scheduler may dither through state 1 for ever, or bet: 2 wins and 3 loses."""
    s = Variable("s", 0, 3)
    bet = tuple(Step(((s, constant(to)),), weight=constant(odds)) for to, odds in ((0, 1), (2, 2), (3, 1)))
    dither = Step(((s, 1 - s.expr),), guard=s.expr < 2)
    actions = [Action("bet", Choice(bet, guard=s.expr < 1)), Action("dither", dither)]
    commands = GuardedModel([s], actions, {(0,): 1}, continuous=False)
    commands.names = {"s": s.expr}
    return GuardedDecisions(commands)
