"""The proof, in whole numbers, that beliefs which the exploration took for one are equal."""

from __future__ import annotations

import math
from collections import defaultdict
from functools import cache

import numpy as np

from mc import NotApplicable
from mc.progress import track
from mc_beliefs._exploration import Exploration
from mc_beliefs._problem import Problem

_MOST_WORK = 5e7  # products of a belief's entry and a probability, counted by their words: a limit on time
_PRODUCT = 20  # the least that one of them counts for, as Python takes that long to begin it


def merges_are_exact(problem: Problem, found: Exploration) -> bool:
    """Say whether every step that leads to a known belief is proven to lead exactly there.

    A belief is what the steps that first led to it make of the start. One that is sure of its state needs no proof.
    """
    rows, beliefs, starts = found.rows, found.beliefs, problem.process.starts
    indptr = rows.indptr[: rows.starts[found.expanded] + 1]
    targets = rows.targets[: indptr[-1]]
    entries = np.flatnonzero(np.diff(beliefs.ends[: found.count + 1])[targets] > 1)
    lines = np.searchsorted(indptr, entries, "right") - 1
    places = np.searchsorted(rows.starts[: found.expanded], lines, "right") - 1
    sources, targets, actions = rows.order[places], targets[entries], lines - rows.starts[places]
    is_needed = np.bincount(targets, minlength=found.count) > 1
    steps = list(zip(sources.tolist(), actions.tolist(), targets.tolist(), strict=True))
    for source, _, target in reversed(steps):  # all the steps from a belief come after the first one to it
        is_needed[source] |= is_needed[target]
    exact_choices = cache(problem.process.exact_choices)

    def support(belief: int) -> list[int]:
        states: list[int] = beliefs.states[beliefs.ends[belief] : beliefs.ends[belief + 1]].tolist()
        return states

    @cache
    def row(state: int, action: int) -> tuple[int, list[tuple[int, int]]]:
        chances = exact_choices(state)[problem.menu[starts[state] + action] - starts[state]]
        scale = math.lcm(*(each.denominator for each in chances.values()))
        return scale, [(target, int(each * scale)) for target, each in chances.items()]

    weights, work = dict[int, list[int]](), 0
    with track("comparing beliefs", len(steps)) as report:
        for done, (source, action, target) in enumerate(steps):
            if not is_needed[target]:
                continue
            try:
                own = [row(state, action) for state in support(source)]
            except NotApplicable:  # a probability is no fraction
                return False
            scale, sums = math.lcm(*(each for each, _ in own)), defaultdict[int, int](int)
            for weight, (denominator, outcomes) in zip(weights.get(source, [1]), own, strict=True):
                work += len(outcomes) * (_PRODUCT + weight.bit_length() // 64)
                for state, numerator in outcomes:
                    sums[state] += weight * (scale // denominator * numerator)
            reached = [sums[state] for state in support(target)]
            common = math.gcd(*reached)
            reached = [each // common for each in reached]
            if weights.setdefault(target, reached) != reached or work > _MOST_WORK:
                return False
            report(done)
    return True
