"""Why a verdict is false: the conjunct that fails, the states that violate a filter, or paths that break a bound."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mc.expr import Expr
from mc.queries import Reach, Until
from mc.space import MarkovChain, Mask
from mc_guarded.markings import ManyTimers
from mc_guarded.modular import ProductSpace
from mc_numerics.paths import path_to_json, shortest_path, steps_along
from mc_temporal._scenarios import likeliest
from mc_temporal.boundary import explaining
from mc_temporal.evaluation import Evaluation
from mc_temporal.formulas import Compound, Filter, Formula, Measure, Quantified

_PATHS_SHOWN = 3  # as many as a reader will compare
_LONGEST_PATH = 1000  # states that are shown of one, so that the output stays readable
_Entry = dict[str, Any]


def explain(evaluation: Evaluation, conjuncts: Sequence[tuple[str, Formula]], where: Mask | None) -> list[_Entry]:
    """Each entry has a `kind`, and a sentence as its `text`."""
    if not explaining.get():
        return []
    for number, (text, formula) in enumerate(conjuncts, 1):
        is_plain = isinstance(formula, Expr)
        truth = (
            evaluation.value(formula, where, evaluation.analysis.precision)
            if is_plain
            else evaluation.truths.get(formula)
        )
        if truth is not None and not np.all(truth.upper if where is None else truth.upper | ~where):
            entry: _Entry = {"kind": "conjunct", "text": f"conjunct {number} is false: {text}", "conjunct": text}
            if (compared := evaluation.compared.get(formula)) is not None and not np.ndim(compared.lower):
                entry |= {
                    "text": f"{entry['text']}, as its number is {float(compared.best):.6g}",
                    "value": float(compared.best),
                }
            return [entry] * (len(conjuncts) > 1) + list(_causes(evaluation, formula))
    return []


def conjunct_texts(text: str) -> list[str]:
    """Cut a property at each `&` outside all brackets and quotes."""
    parts, depth, quoted = [""], 0, False
    for character in text.replace("&&", "&"):
        quoted ^= character in '"“”'
        depth += 0 if quoted else (character in "([{") - (character in ")]}")
        if character == "&" and not depth and not quoted:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


def _causes(evaluation: Evaluation, formula: Formula, negated: bool = False) -> Iterator[_Entry]:
    if isinstance(formula, Compound) and formula.op == "!":
        yield from _causes(evaluation, formula.args[0], not negated)
    elif isinstance(formula, Filter) and formula.op == "forall" and not negated:
        yield _violations(evaluation, formula)
    elif isinstance(formula, Quantified) and formula.exists and formula.negated != negated and not formula.next:
        hold, goal = (_surely(evaluation, operand) for operand in formula.operands)
        if not isinstance(space := evaluation.analysis.space, ManyTimers) and (
            path := shortest_path(space, goal, hold)
        ):
            yield _path(evaluation, path, "a shortest path that violates it")
    elif isinstance(formula, Compound) and isinstance(measure := formula.args[0], Measure) and not negated:
        yield from _likeliest(evaluation, measure, formula.op)


def _surely(evaluation: Evaluation, formula: Formula) -> Mask:
    truth = evaluation.truths.get(formula) or evaluation.everywhere(formula)
    return np.broadcast_to(truth.lower, evaluation.analysis.space.size).copy()


def _violations(evaluation: Evaluation, formula: Filter) -> _Entry:
    space, (states, truth) = evaluation.analysis.space, evaluation.filtered[formula]
    violating = states & ~truth.upper
    count, among = int(violating.sum()), int(states.sum())
    entry: _Entry = {"kind": "filter", "violating": count, "states": among}
    worst, said = space.first(violating), "the first is {state}"
    if found := _deciding_number(evaluation, formula.operand):
        number, must_be_low = found
        values = np.broadcast_to(number, space.size)
        worst = int(np.where(violating, values if must_be_low else -values, -math.inf).argmax())
        entry["value"], said = float(values[worst]), "the worst is {state}, with {value:.6g}"
    entry["state"] = space.describe(worst)
    return entry | {"text": f"{count:,} of {among:,} states violate{'s' * (count == 1)} it; {said.format(**entry)}"}


def _deciding_number(evaluation: Evaluation, formula: Formula) -> tuple[Any, bool] | None:
    """Return the left side of the comparison that a formula ends in, as in `a => P>=0.9 [ ... ]`; and its direction."""
    while isinstance(formula, Compound | Expr) and formula.op == "|":
        formula = formula.args[-1]
    if not (isinstance(formula, Compound | Expr) and formula.op in ("<", "<=", ">", ">=")):
        return None
    number = evaluation.everywhere(formula.args[0]) if isinstance(formula, Expr) else evaluation.compared.get(formula)
    return None if number is None else (number.best, "<" in formula.op)


def _likeliest(evaluation: Evaluation, measure: Measure, relation: str) -> Iterator[_Entry]:
    """The paths of an until that is too likely; for G, they are those that leave the safe states."""
    analysis = evaluation.analysis
    if (
        measure.kind not in (Reach, Until)
        or relation[0] != "<>"[measure.falling]
        or analysis.avoids_space(measure.kind)
    ):
        return
    query, chain = evaluation.queries(measure)[0], analysis.space
    if isinstance(chain, ProductSpace) and isinstance(goal := query.operands()["goal"], Expr):
        for probability, events in chain.cut_sets(goal, query.horizon, _PATHS_SHOWN):
            text = f"the cut set {{{', '.join(events)}}} has probability {probability:.3g}"
            yield {"kind": "cut set", "text": text, "events": events, "probability": probability}
    if not isinstance(chain, MarkovChain) or (isinstance(query, Until) and query.start > 0):
        return
    assert isinstance(query, Reach | Until)
    scenarios = likeliest(analysis, chain, query, _PATHS_SHOWN)
    for title, (probability, orders, path) in zip(("likeliest", "second", "third"), scenarios, strict=False):
        text = f"the {title} path that counts against it has probability {probability:.3g}"
        text += " within the time bound" * (query.horizon < math.inf)
        text += f", over {orders:,} orders of its events" * (orders > 1)
        yield _path(evaluation, path, text) | {"probability": probability, "orders": orders}
    if not scenarios and (path := shortest_path(chain, analysis.mask(query.goal), analysis.mask(query.hold))):
        yield _path(evaluation, path, "a shortest path that counts against it")


def _path(evaluation: Evaluation, path: list[int], text: str) -> _Entry:
    steps = path_to_json(steps_along(evaluation.analysis.space, path[-_LONGEST_PATH:]))
    cut = f"; the last {_LONGEST_PATH:,} of its {len(path):,} states" * (len(path) > _LONGEST_PATH)
    return {"kind": "path", "text": text + cut, "path": steps}
