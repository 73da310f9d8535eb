"""A search that another builder takes over when it grows too large, or that decision diagrams make needless."""

from __future__ import annotations

import gc
import math
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from mc import LimitError, Model, NotApplicable, StateSpace
from mc.focus import Footprint
from mc.plugin import Builder, Need
from mc.progress import inform
from mc_explore import COMPACT
from mc_explore.watch import watching
from mc_guarded.moves import commands_of
from mc_native.memory import available_bytes, used_bytes
from mc_reduction import effort_of_a_state
from mc_reduction._folding import orders
from mc_symbolic import SYMBOLIC

if TYPE_CHECKING:
    from mc_symbolic.building import DiagramSpace

#: At this many states, decision diagrams count the rest, to foresee whether the search will fit in memory.
VERY_LARGE = 16_000_000
#: Other methods get a turn once a search has found so many states of usual width, and whenever it has grown fourfold.
FIRST_TURN, TURNS_APART = 4_000_000, 4
# Measured on Kanban and polling models.
_SOLVING = 1.5  # the memory of a solve, beside that of the search
_COMPACTED = 0.55  # the compact builder's share of the explicit one's memory
_WORTH_COMPACTING = 7e9  # bytes, past which it is the faster too
# What diagrams may spend, in the work of listing one state.
_TRIAL = 0.3  # of the work that they may save
_AHEAD = 3  # times the work of a search so far; other methods may yet answer
LEAST_TRIAL, LONG_TRIAL, _LONGEST_TRIAL = 2e7, 4e8, 2e9
# Rules of thumb for the work of a property on one state; a budget or an automaton multiplies the states.
_USUAL_EFFORT, _PRODUCT_EFFORT = 3, 10


class Large(Exception):
    """Ends a search, perhaps with what builds in its place. That is called once the search has freed its memory."""

    def __init__(self, replacement: Callable[[], StateSpace] | None = None) -> None:
        self.replacement = replacement


class Answering(Exception):
    """Ends a visit of the states, with a state space that answers its property, though perhaps no other."""


def build(
    need: Need,
    model: Model,
    should_end: Callable[[float], bool] = lambda found: False,
    footprint: Footprint | None = None,
) -> StateSpace:
    """Raise Large if the search `should_end` with the states that it has found; a failed one has infinitely many."""
    max_states, asked = need.analysis.max_states, False
    may_change = not (need.builder_is_named or max_states)
    is_product = footprint and footprint.queries is None and footprint.sees_jumps
    turns = Turns(need, model, footprint, _PRODUCT_EFFORT if is_product else _USUAL_EFFORT, FIRST_TURN)

    def watch(found: float) -> None:
        nonlocal asked
        if should_end(found):
            raise Large
        if may_change and found > VERY_LARGE and not asked:
            asked = True
            if replacement := _replacement(need, model, int(found)):
                raise Large(replacement)
        if may_change:
            turns.watch(found)

    try:
        with watching(watch):
            return need.builder.build(model, max_states, need.options_of(need.builder))
    except Large as large:
        outcome: Callable[[], StateSpace] | LimitError | None = large.replacement
    except LimitError as error:
        outcome = LimitError(error.message, error.place, error.hint)  # a traceback would hold the search's arrays
    if isinstance(outcome, LimitError) and may_change:
        outcome = None if should_end(math.inf) else _replacement(need, model, None) or outcome
    if outcome is None or isinstance(outcome, LimitError):
        raise outcome or Large
    return outcome()


class Turns:
    """Diagrams try to answer a property, for a share of the work of visiting the states with so much `effort` each."""

    def __init__(self, need: Need, model: Model, footprint: Footprint | None, effort: float, first: float) -> None:
        self._need, self._model, self._footprint = need, model, footprint
        self._effort, self._due = effort * (width := effort_of_a_state(model)), first / width

    def watch(self, visited: float) -> None:
        if not (self._footprint and visited > self._due):
            return
        so_far, self._due = self._effort * self._due, self._due * TURNS_APART
        if space := _diagrams(self._need, self._model, _TRIAL * so_far):
            saved = _TRIAL * (self._effort * _to_list(self._model, space) - so_far)
            if answers(space, self._footprint, min(saved, _AHEAD * so_far)):
                space.warn_of_deadlocks()
                raise Answering(space)
            self._due = self._due if saved > _AHEAD * so_far else math.inf
        del space
        gc.collect()  # cycles of references hold the diagrams' memory


def _serves(builder: Builder, need: Need, model: Model) -> bool:
    return builder in need.builders and builder.accepts(model, need.options_of(builder))


def _diagrams(need: Need, model: Model, work: float) -> DiagramSpace | None:
    if not _serves(SYMBOLIC, need, model):
        return None
    from mc_symbolic.building import diagrams_of
    from mc_symbolic.work import limited_to

    with suppress(NotApplicable, LimitError), limited_to(work):
        return diagrams_of(model, need.options_of(SYMBOLIC))
    return None


def _replacement(need: Need, model: Model, found: int | None) -> Callable[[], StateSpace] | None:
    """Return what should replace a search that holds `found` states, or with None has failed."""
    used, room = used_bytes(), used_bytes() + available_bytes()
    if not (space := _diagrams(need, model, max(found, LEAST_TRIAL) if found else _LONGEST_TRIAL)):
        return None
    # With choices there is no compact builder to fall back on, so a search goes on until it is sure not to fit.
    share = 1 if model.nondeterministic else _SOLVING
    needed = share * used * _to_list(model, space) / found if found else math.inf
    can_compact = _serves(COMPACT, need, model) and _COMPACTED * needed < room
    if needed < (min(room, _WORTH_COMPACTING) if can_compact else room):
        return None
    inform(f"with {space.count:,} states, the {'compact' if can_compact else 'symbolic'} builder takes over")
    if can_compact:
        return lambda: COMPACT.build(model, None, {})
    space.warn_of_deadlocks()
    return lambda: space


def answers(diagrams: StateSpace, footprint: Footprint, work: float) -> bool:
    """Say whether diagrams decide a property on the graph, or find its quotient, with so much work."""
    from mc_symbolic.building import DiagramSpace
    from mc_symbolic.work import limited_to

    assert isinstance(diagrams, DiagramSpace)
    with suppress(NotApplicable, LimitError), limited_to(work):
        diagrams.prepare(footprint)
        return True
    return False


def _to_list(model: Model, space: StateSpace) -> int:
    """Return about how many states a search finds: a diagram also counts each order of the copies that it sorts."""
    actions = commands.actions[:1] if (commands := commands_of(model)) else ()
    alike = math.prod(orders(copies) for action in actions for copies in action.sorts)
    return min((space.count or 0) // alike, 10**100)
