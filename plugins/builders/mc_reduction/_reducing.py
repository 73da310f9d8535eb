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
from mc_reduction._building import Large

if TYPE_CHECKING:
    from mc_reduction.likely.trial import Trial

_IS_LARGE, _LATEST, _TRIAL = ("large", "is large"), ("large", "latest"), ("large", "trial")
# The likely states get a turn once the search has found so many, or sooner if it may never end; and again whenever it
# has grown fourfold. Each of their states costs about four of the search's, so a turn adds a quarter to the time.
FIRST_TURN, _TURNS_APART, _TURN_SHARE = 4_000_000, 4, 16
_USUAL_VARIABLES = 25  # a state with more takes longer to list, in proportion, so the first turn comes sooner
_PRODUCT_EFFORT = 10  # of a budget or an LTL formula on one state, against listing it: a rule of thumb


class _Settled(Exception):
    """Ends a search that the likely states make needless."""


class _Quotient(Exception):
    """Ends a visit of the states, with the state space that makes it needless."""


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
    return earlier.covers(footprint)


class _Reduction:
    """Reducers are first asked while the search of the whole model runs, so a small one never pays for them."""

    def __init__(self, need: Need, footprint: Footprint) -> None:
        self._need, self._analysis, self._model, self._footprint = need, need.analysis, need.analysis.model, footprint
        self._reducers = sorted(need.reducers, key=lambda each: not each.counts_states)
        self._offers: dict[Reducer, tuple[Model, list[str]] | None] = {}
        #: The reducers that have been applied to `_model`, and what each did.
        self._done: dict[Reducer, list[str]] = {}
        self._trial: Trial | None = None
        width = len(commands.variables) / _USUAL_VARIABLES if (commands := commands_of(self._model)) else 1
        self._next_turn = FIRST_TURN / max(width, _TURNS_APART if likely.is_endless(self._model) else 1)
        #: How many states the likely ones were last allowed; None for as many as the limit allows.
        self._turn: int | None = None

    def run(self) -> StateSpace | Reduced:
        try:
            found = self._listed()
        except _Settled:
            return self._by_likely()
        except _Quotient as quotient:
            return self._finished(quotient.args[0])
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
                self._next_turn *= _TURNS_APART
                if self._likely_settles(int(found) // _TURN_SHARE):
                    raise _Settled
                self._try_quotient_for_product(int(found))
            return False

        return _building.build(self._need, self._model, watch)

    def _try_quotient_for_product(self, found: int) -> None:
        """A budget or an automaton multiplies the states, so a quotient saves far more than their listing."""
        need, footprint = self._need, self._footprint
        is_open = (
            footprint.queries is None
            and footprint.sees_jumps
            and not (need.builder_is_named or self._analysis.max_states)
        )
        if is_open and (space := _building.with_small_quotient(need, self._model, footprint, found, _PRODUCT_EFFORT)):
            raise _Quotient(space)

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
        with watching(None if last_resort or self._analysis.max_states else self._trying_quotients()):
            space = answered(commands, query, self._analysis.max_states, last_resort)
        if space is None:
            return None
        done = [*(phrase for each in self._done.values() for phrase in each), space.method]
        on_the_graph = replace(self._footprint, query=None)
        return Reduced(self._analysis.nested(self._model, space), done, space.count, None, on_the_graph)

    def _trying_quotients(self) -> Callable[[float], None]:
        """If the layers take long, try a bisimulation quotient whenever the states visited have grown fourfold."""
        due = _building.VERY_LARGE

        def watch(visited: float) -> None:
            nonlocal due
            if visited > due:
                due *= 4
                if space := _building.with_small_quotient(self._need, self._model, self._footprint, due // 4):
                    raise _Quotient(space)

        return watch
