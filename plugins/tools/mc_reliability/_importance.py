"""Importance measures. All follow from a component's probability, and the top's: alone, given it, and given not."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mc import Guarantee, InputError, LoadedModel, NotApplicable, Precision
from mc.engine.limits import within_limits
from mc.expr import TRUE, Expr
from mc.focus import Footprint
from mc.progress import track
from mc.queries import Instant, LongRun, Optimum, Query, Until
from mc.syntax.scope import read_condition
from mc_guarded.modular import OpenOrder
from mc_numerics.enclosure import Enclosure, compute
from mc_reduction.parts.product import product_of
from mc_reliability._cut_sets import checked_time
from mc_trees.tree import TreeModel

MEASURES = ("birnbaum", "criticality", "diagnostic", "raw", "rrw")
_PRECISION = Precision(0.0, 1e-9)  # Birnbaum's measure is a difference


@within_limits()
def importance(loaded: LoadedModel, time: float, conditions: Sequence[str], event: str) -> dict[str, Any]:
    model, time = loaded.model, checked_time(time)
    if not (conditions or isinstance(model, TreeModel)):
        raise InputError(
            "name the components of a model that is no fault tree",
            hint="a component is a condition: --component 'up=0'",
        )
    if not (model.continuous or time == math.inf or time == int(time)):
        raise InputError(f"time counts steps in this model, and {time} is no whole number")
    top, components = (
        read_condition(event, model),
        {re.sub(r'^"([^"]*)"$', r"\1", text): read_condition(text, model) for text in conditions},
    )
    if isinstance(model, TreeModel) and not components:
        components = {name: model.labels[name] for name in model.tree.events}
    asker = _Asker(loaded, time, Footprint(frozenset([top, *components.values()])))
    whole, given = asker.probability(top), dict[str, Sequence[Enclosure]]()
    if isinstance(model, TreeModel) and not model.nondeterministic:
        with suppress(NotApplicable):
            given = _of_independent_events(loaded, top, components, time)
    with track("components", len(components)) as report:
        for name, failed in components.items():
            given[name] = given.get(name) or asker.given(top, failed)
            report(len(given))
    columns = [
        Enclosure(*(np.array([given[name][k][end] for name in components], float) for end in (0, 1))) for k in range(3)
    ]
    with np.errstate(all="ignore"):
        measures = _measures(whole, *columns)
        events = {
            name: {key: each.at(n).to_json() for key, each in measures.items()} for n, name in enumerate(components)
        }
    ranked = sorted(events, key=lambda name: -(events[name]["criticality"]["value"] or 0))
    return {
        "time": time,
        "probability": whole.to_json(),
        "guarantee": str(asker.guarantee),
        "events": {name: events[name] for name in ranked},
    }


def _measures(whole: Enclosure, own: Enclosure, if_failed: Enclosure, if_working: Enclosure) -> dict[str, Enclosure]:
    birnbaum = compute("-", [if_failed, if_working])
    shares = (compute("/", [compute("*", [each, own]), whole]) for each in (birnbaum, if_failed))
    worths = compute("/", [if_failed, whole]), compute("/", [whole, if_working])
    return {"probability": own, **dict(zip(MEASURES, (birnbaum, *shares, *worths), strict=True))}


def _of_independent_events(
    loaded: LoadedModel, top: Expr, components: Mapping[str, Expr], time: float
) -> dict[str, Sequence[Enclosure]]:
    """An event that is a part of its own is set to failed and to working on the top's one diagram."""
    product = product_of(loaded.analysis())
    alone = {name: part for name, failed in components.items() if (part := product.leaf(failed))}
    found = product.seen(top, _PRECISION).given(list(alone.values()), time)
    return {name: [product.chance(components[name], time), *found[n]] for n, name in enumerate(alone)}


class _Asker:
    """Any other component takes four queries."""

    def __init__(self, loaded: LoadedModel, time: float, whole: Footprint) -> None:
        self._loaded, self._time, self._whole, self.guarantee = loaded, time, whole, Guarantee.BOUND

    def probability(self, condition: Expr) -> Enclosure:
        time = self._time
        if not isinstance(self._loaded.model, OpenOrder):
            return self._solved(condition, LongRun(condition) if time == math.inf else Instant(condition, time))
        condition = condition if time else condition & self._loaded.model.at_rest
        query = LongRun(condition) if time == math.inf else Until(TRUE, condition, time, time)
        least, most = (self._solved(condition, Optimum(query, maximum)) for maximum in (False, True))
        if least.upper < most.lower:
            raise NotApplicable(
                "the tree leaves the order of some dependent events open, and the measures depend on it",
                hint="mc info names them; ask for Pmin and Pmax",
            )
        return least.hull(most)

    def _solved(self, condition: Expr, query: Query) -> Enclosure:
        query = replace(query, precision=_PRECISION)
        # A tree is reduced for each question. Any other model is reduced once, as that may take long.
        reads = frozenset([condition]) if isinstance(self._loaded.model, TreeModel) else self._whole.reads
        answer = self._loaded.analysis().reduced_to(Footprint(reads, queries=(query,))).solve(query)
        self.guarantee = max(self.guarantee, answer.guarantee, key=lambda each: each.rank)
        return Enclosure(np.float64(max(answer.lower, 0)), np.float64(min(answer.upper, 1)))

    def given(self, top: Expr, failed: Expr) -> Sequence[Enclosure]:
        own, other = self.probability(failed), self.probability(~failed)
        with np.errstate(all="ignore"):
            return (
                own,
                compute("/", [self.probability(top & failed), own]),
                compute("/", [self.probability(top & ~failed), other]),
            )
