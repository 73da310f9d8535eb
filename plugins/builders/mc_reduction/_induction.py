"""The best probability of reaching in an MDP that counts its steps, by backward induction over the search's layers.

Only the states are kept. Each layer's choices are listed twice: to find the next layer, and to take its values back.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from mc import LimitError, Model
from mc.decisions import GuardedDecisions
from mc.expr import Expr
from mc.progress import track, warn
from mc.queries import Answer, Guarantee, Optimum, Query, Reach
from mc.space import Vector
from mc_compiler.evaluation import Evaluator
from mc_compiler.initial import initial_states
from mc_compiler.packing import Layout, Packed
from mc_explore.decisions import GuardedProcess
from mc_native.jit import MIX
from mc_native.memory import require_memory
from mc_numerics.ellpack import TINY
from mc_numerics.enclosure import INPUT_UNITS, UNIT
from mc_numerics.sparse import multiply
from mc_reduction._answered import Answered
from mc_reduction._layers import MOST_VISITS, WIDEST

_FREE_LAYERS, _NARROWEST = 1000, 10_000  # further layers must have so many states on average, to repay their set-up
_SAMPLED_BITS = 8  # one state in 2**8 is remembered, to tell how often states recur
_ENTRIES_AHEAD = 20  # for each state so far: a guess, which only decides when the code is optimised
_LEAST_WEIGHT = 1e-30  # times TINY, it does not underflow


def answered(model: Model, query: Query) -> Answered | None:
    """Return None if the model or the query is not of this kind."""
    if not (isinstance(model, GuardedDecisions) and isinstance(query, Optimum) and isinstance(query.of, Reach)):
        return None
    with suppress(LimitError):
        return None if model.continuous or query.precision.exact else _Induction(model, query.of).answered(query)
    return None


class _Induction:
    def __init__(self, model: GuardedDecisions, until: Reach) -> None:
        assert isinstance(until.hold, Expr) and isinstance(until.goal, Expr)
        self._model, self._layout, self._missed = model, Layout(model.commands.variables), float(until.complement)
        conditions = until.hold & ~until.goal, until.goal
        self._is_open, self._is_goal = (Evaluator(self._layout, each, model.commands.describe) for each in conditions)
        self._visits, self._roundings, self._deadlocks, self._deadlock = 1, 0, 0, ""

    def answered(self, query: Optimum) -> Answered | None:
        start = initial_states(self._model.commands, self._layout)[0]
        if len(start) != 1 or not self._is_open(start)[0] or not (layers := self._layers(start)):
            return None
        phrase, values = f"took the values back through {len(layers):,} layers", np.empty(0)
        with track("taking the values back", depth := len(layers)) as report:
            while layers:
                values = self._earlier(GuardedProcess(self._model, None, layers.pop()), values, query.maximum)
                report(depth - len(layers))
        error = float(values[0] and values[0] * math.expm1(2 * self._roundings * UNIT) + depth * TINY)
        answer = Answer(max(values[0] - error, 0.0), min(values[0] + error, 1.0), Guarantee.BOUND, solver="layers")
        if not query.precision.met(answer.lower, answer.upper):
            return None
        if self._deadlocks:
            warn(f"{self._deadlocks:,} deadlock state{'s' * (self._deadlocks > 1)}; the first is {self._deadlock}")
        described = self._model.commands.describe(self._layout.unpack(start[0]))
        return Answered("MDP", self._visits, described, query, answer, f"{phrase}, and kept no transitions")

    def _layers(self, states: Packed) -> list[Packed] | None:
        """Return the states at each depth in which the property is open."""
        layers, sample, sampled = list[Packed](), set[int](), 0
        mixers = np.cumprod(np.full(self._layout.words, MIX, np.uint64))
        with track("listing layers") as report:
            while len(states):
                hashes = states @ mixers
                sample.update(own := hashes[hashes >> 64 - _SAMPLED_BITS == 0].tolist())
                is_deep = len(layers) > _FREE_LAYERS + self._visits / _NARROWEST
                if (sampled := sampled + len(own)) > MOST_VISITS * len(sample) or len(states) > WIDEST or is_deep:
                    return None
                if not _leads_on(part := GuardedProcess(self._model, None, states)):
                    return None
                part.successors.used(_ENTRIES_AHEAD * self._visits)
                if (stuck := part.deadlocks[: part.explored]).any():
                    self._deadlock = self._deadlock or part.describe(int(stuck.argmax()))
                    self._deadlocks += int(stuck.sum())
                layers.append(states)
                require_memory((found := part.states[part.explored :]).nbytes, "keeping the layers")
                states, self._visits = found[self._is_open(found)], self._visits + len(found)
                report(self._visits)
        return layers

    def _earlier(self, part: GuardedProcess, later: Vector, maximum: bool) -> Vector:
        """Return the values of a layer from those of the next. A choice that stays for ever misses the goal."""
        x, count, found = np.full(part.size, self._missed), part.explored, part.states[part.explored :]
        x[count:][self._is_goal(found)] = 1 - self._missed
        x[count:][self._is_open(found)] = later
        rows = multiply(part.choices, x)[: part.starts[count]]
        best = (np.maximum if maximum else np.minimum).reduceat(rows, part.starts[:count])
        self._roundings += 4 * (INPUT_UNITS + part.extra_roundings) + 8
        return np.where(best > 0, np.maximum(best, TINY), 0.0)


def _leads_on(part: GuardedProcess) -> bool:
    """Say whether each choice of a layer leads only to later states, or else only to its own."""
    rows, count = part.choices, part.explored
    entries = np.flatnonzero(rows.indices[: rows.indptr[part.starts[count]]] < count)
    choices = np.searchsorted(rows.indptr, entries, "right") - 1
    is_own = np.searchsorted(part.starts, choices, "right") - 1 == rows.indices[entries]
    is_alone = rows.indptr[choices + 1] - rows.indptr[choices] == 1
    return bool((is_own & is_alone).all() and rows.data.min() > _LEAST_WEIGHT and not part.underflow)
