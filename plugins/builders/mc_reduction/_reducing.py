"""The way from a large model to the state space on which one property is answered."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import mc_reduction
from mc import LimitError, Model, StateSpace
from mc.focus import Footprint
from mc.plugin import Need, Reduced, Reducer
from mc_explore.watch import watching
from mc_guarded.moves import commands_of
from mc_guarded.symbolic import SymbolicSpace
from mc_reduction import LAYERS, _building, likely
from mc_reduction._answered import Answered
from mc_reduction._building import TURNS_APART, Answering, Large

if TYPE_CHECKING:
    from mc_reduction.likely.trial import Trial

_IS_LARGE, _LATEST, _TRIAL = ("large", "is large"), ("large", "latest"), ("large", "trial")
# The likely states get their first turn sooner if a search may never end. Each of them costs about four of the
# search's, so a turn adds a quarter to the time.
_TURN_SHARE = 16


class _Settled(Exception):
    """Ends a search that the likely states make needless."""


def for_footprint(need: Need, footprint: Footprint) -> StateSpace | Reduced:
    """Return the whole state space if it is small or nothing reduces it, or else what stands in for it."""
    cache = need.analysis.cache
    if _TRIAL in cache and (found := _by_earlier_trial(need, footprint, *cache[_TRIAL])):
        return found
    cache.pop(_TRIAL, None)
    if _LATEST in cache and _serves(need, footprint, *cache[_LATEST]):
        return cache[_LATEST][1]
    cache.pop(_LATEST, None)  # its memory is free before the next is built
    if isinstance(built := _Reduction(need, footprint).run(), Reduced) and _TRIAL not in cache:
        cache[_LATEST] = footprint, built
    return built


def _wants_likely(need: Need, footprint: Footprint) -> bool:
    """A probability's comparison with 0 or 1 is decided on the graph."""
    queries = footprint.queries or ()
    is_open = likely.SOLVER in need.solvers and not (need.solver or need.builder_is_named)
    return is_open and bool(queries) and bool(footprint.rewards or all(q.threshold not in (0, 1) for q in queries))


def _by_earlier_trial(
    need: Need, footprint: Footprint, earlier: Footprint, trial: Trial, done: list[str], states: int | None
) -> Reduced | None:
    may_serve = _wants_likely(need, footprint) and (not done or earlier.covers(footprint))
    if may_serve and trial.settles(footprint.queries or (), need.analysis.precision, states):
        return Reduced(trial.analysis, [*done, trial.phrase], None, None)
    return None


def _serves(need: Need, footprint: Footprint, earlier: Footprint, reduced: Reduced) -> bool:
    if isinstance(space := reduced.analysis.space, Answered):
        return footprint.query is earlier.query and not need.solver and space.meets(need.analysis.precision)
    return earlier.covers(footprint) and (
        not isinstance(space, SymbolicSpace) or _building.answers(space, footprint, _building.LEAST_TRIAL)
    )


class _Reduction:
    """Reducers are first asked while the search of the whole model runs, so a small one never pays for them."""

    def __init__(self, need: Need, footprint: Footprint) -> None:
        self._need, self._analysis, self._model, self._footprint = need, need.analysis, need.analysis.model, footprint
        self._reducers = sorted(need.reducers, key=lambda each: not each.counts_states)
        self._offers: dict[Reducer, tuple[Model, list[str]] | None] = {}
        #: The reducers that have been applied to `_model`, and what each did.
        self._done: dict[Reducer, list[str]] = {}
        self._trial: Trial | None = None
        sooner = TURNS_APART if likely.is_endless(self._model) else 1
        self._next_turn = _building.FIRST_TURN / max(mc_reduction.effort_of_a_state(self._model), sooner)
        self._induction_turn: float = _building.VERY_LARGE
        #: How many states the likely ones were last allowed; None for as many as the limit allows.
        self._turn: int | None = None

    def run(self) -> StateSpace | Reduced:
        try:
            found = self._listed()
        except _Settled:
            return self._by_likely()
        except Answering as answering:
            space = answering.args[0]
            return self._without_states(space) if isinstance(space, Answered) else self._finished(space)
        except LimitError as error:
            failure = LimitError(error.message, error.place, error.hint)  # a traceback would hold the search's arrays
        else:
            space = found.analysis.space if isinstance(found, Reduced) else found
            return self._by_likely() if isinstance(space, SymbolicSpace) and self._beats(space) else found
        if self._analysis.max_states or not (self._likely_settles(None) or (self._trial and self._trial.applies)):
            raise failure
        return self._by_likely()

    def _beats(self, diagrams: SymbolicSpace) -> bool:
        """Say whether the likely states should answer, for a model that only diagrams can hold."""
        first = _building.LONG_TRIAL if self._trial and not self._trial.is_promising else _building.LEAST_TRIAL
        if not _wants_likely(self._need, self._footprint) or _building.answers(diagrams, self._footprint, first):
            return False
        if self._likely_settles(None):
            return True
        return bool(self._trial and self._trial.applies) and not _building.answers(diagrams, self._footprint, math.inf)

    def _likely_settles(self, states: int | None) -> bool:
        if not _wants_likely(self._need, self._footprint):
            return False
        from mc_reduction.likely.trial import Trial

        if not self._trial or self._trial.analysis.model is not self._model:
            self._trial = Trial(self._analysis, self._model)
        self._turn = states
        return self._trial.settles(self._footprint.queries or (), self._analysis.precision, states)

    def _by_likely(self) -> Reduced:
        assert self._trial
        done = [phrase for each in self._done.values() for phrase in each]
        self._analysis.cache[_TRIAL] = self._footprint, self._trial, done, self._turn
        return Reduced(self._trial.analysis, [*done, self._trial.phrase], None, None)

    def _listed(self) -> StateSpace | Reduced:
        if _IS_LARGE not in self._analysis.cache:
            with suppress(Large):
                return self._build(self._is_due)
        for reducer in self._reducers:
            if offer := self._offer(reducer):
                self._model, self._done[reducer] = offer
                self._offers = dict.fromkeys(self._reducers[: self._reducers.index(reducer) + 1])
                if reducer.counts_states:  # alone, it keeps the count that users know
                    with suppress(Large):
                        return self._finished(self._build(self._is_due))
        if not self._done:
            return self._build(lambda found: False)
        if answered := self._by_layers(last_resort=False):
            return answered
        try:
            return self._finished(self._build(lambda found: False))
        except LimitError as error:
            failure = LimitError(error.message, error.place, error.hint)  # a traceback would hold the search's arrays
        if self._analysis.max_states or not (answered := self._by_layers(last_resort=True)):
            raise failure
        return answered

    def _build(self, should_end: Callable[[float], bool]) -> StateSpace:
        def watch(found: float) -> bool:
            if should_end(found):
                return True
            if self._next_turn < found < math.inf:
                # Not a share of `found`, which varies with the pace of the search's threads.
                turn, self._next_turn = self._next_turn, self._next_turn * TURNS_APART
                if self._likely_settles(int(turn) // _TURN_SHARE):
                    raise _Settled
            if self._induction_turn < found < math.inf:
                self._induction_turn = math.inf
                self._try_induction()
            return False

        return _building.build(self._need, self._model, watch, self._footprint)

    def _try_induction(self) -> None:
        """With choices, layers list each state twice. So they wait until the states may not fit."""
        need, query, queries = self._need, self._footprint.query, self._footprint.queries
        is_open = LAYERS in need.reducers and not (need.solver or need.builder_is_named or self._analysis.max_states)
        if is_open and self._model.nondeterministic and query and queries and queries[0].threshold not in (0, 1):
            from mc_reduction._induction import answered

            if space := answered(self._model, replace(query, precision=self._analysis.precision)):
                raise Answering(space)

    def _is_due(self, found: float) -> bool:
        """Say whether a search should end for a reduction, now that it has found so many states."""
        is_due = any(
            found > each.patience(self._model) * mc_reduction.LARGE and self._offer(each) for each in self._reducers
        )
        if is_due and found > mc_reduction.LARGE:
            self._analysis.cache[_IS_LARGE] = True
        return is_due

    def _offer(self, reducer: Reducer) -> tuple[Model, list[str]] | None:
        if reducer not in self._offers:
            found = reducer.reduce(self._model, self._footprint)
            self._offers[reducer] = found and (found[0], list(found[1]))
        return self._offers[reducer]

    def _finished(self, space: StateSpace) -> Reduced:
        states, transitions, done, left = space.count, space.transitions, list[str](), list[str]()
        for reducer, phrases in self._done.items():
            if not (reducer.counts_states and isinstance(space, SymbolicSpace)):  # diagrams hold every state
                done += phrases
            if count := reducer.count(space):
                states, transitions, left = count, None, [f"{space.count:,} states are left"]
        return Reduced(self._analysis.nested(self._model, space), done + left, states, transitions)

    def _by_layers(self, last_resort: bool) -> Reduced | None:
        need, query, commands = self._need, self._footprint.query, commands_of(self._model)
        is_open = LAYERS in need.reducers and not (need.solver or need.builder_is_named)
        if not is_open or query is None or commands is None or self._model.nondeterministic:
            return None
        from mc_reduction._layers import answered

        query = replace(query, precision=self._analysis.precision)
        turns = _building.Turns(need, self._model, self._footprint, 1, _building.VERY_LARGE)
        with watching(None if last_resort or self._analysis.max_states else turns.watch):
            space = answered(commands, query, self._analysis.max_states, last_resort)
        return self._without_states(space) if space else None

    def _without_states(self, space: Answered) -> Reduced:
        done = [*(phrase for each in self._done.values() for phrase in each), space.method]
        on_the_graph = replace(self._footprint, query=None)
        return Reduced(self._analysis.nested(self._model, space), done, space.count, None, on_the_graph)
