"""A search that another builder takes over when it grows too large."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress

from mc import LimitError, Model, NotApplicable, StateSpace
from mc.focus import Footprint
from mc.plugin import Builder, Need
from mc.progress import inform
from mc.queries import Optimum, Reach
from mc_explore import COMPACT
from mc_explore.watch import watching
from mc_guarded.moves import commands_of
from mc_guarded.symbolic import SymbolicSpace
from mc_native.memory import available_bytes, used_bytes
from mc_reduction._folding import orders
from mc_symbolic import SYMBOLIC

#: At this many states, decision diagrams count the rest, to foresee whether the search will fit in memory.
VERY_LARGE = 16_000_000
# Measured on Kanban and polling models.
_SOLVING = 1.5  # the memory of a solve, beside that of the search
_COMPACTED = 0.55  # the compact builder's share of the explicit one's memory
_WORTH_COMPACTING = 7e9  # bytes, past which it is the faster too
# What diagrams may spend, in the work of listing one state.
_TRIAL = 0.3  # of the work that they may save
LEAST_TRIAL, LONG_TRIAL, _LONGEST_TRIAL = 2e7, 4e8, 2e9


class Large(Exception):
    """Ends a search, perhaps with what builds in its place. That is called once the search has freed its memory."""

    def __init__(self, replacement: Callable[[], StateSpace] | None = None) -> None:
        self.replacement = replacement


def build(need: Need, model: Model, should_end: Callable[[float], bool] = lambda found: False) -> StateSpace:
    """Raise Large if the search `should_end` with the states that it has found; a failed one has infinitely many."""
    max_states, asked = need.analysis.max_states, False
    may_change = not (need.builder_is_named or max_states)

    def watch(found: float) -> None:
        nonlocal asked
        if should_end(found):
            raise Large
        if may_change and found > VERY_LARGE and not asked:
            asked = True
            if replacement := _replacement(need, model, int(found)):
                raise Large(replacement)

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


def _serves(builder: Builder, need: Need, model: Model) -> bool:
    return builder in need.builders and builder.accepts(model, need.options_of(builder))


def _replacement(need: Need, model: Model, found: int | None) -> Callable[[], StateSpace] | None:
    """Return what should replace a search that holds `found` states, or with None has failed."""
    if not _serves(SYMBOLIC, need, model):
        return None
    from mc_symbolic.building import build_diagrams
    from mc_symbolic.work import limited_to

    used, room = used_bytes(), used_bytes() + available_bytes()
    try:
        with limited_to(max(found, LEAST_TRIAL) if found else _LONGEST_TRIAL):
            space = build_diagrams(model, None, need.options_of(SYMBOLIC))
    except (NotApplicable, LimitError):
        return None
    # With choices, diagrams give few numbers: they wait until the search alone is sure not to fit.
    share = 1 if model.nondeterministic else _SOLVING
    needed = share * used * _to_list(model, space) / found if found else math.inf
    can_compact = _serves(COMPACT, need, model) and _COMPACTED * needed < room
    if needed < (min(room, _WORTH_COMPACTING) if can_compact else room):
        return None
    inform(f"with {space.count:,} states, the {'compact' if can_compact else 'symbolic'} builder takes over")
    return (lambda: COMPACT.build(model, None, {})) if can_compact else lambda: space


def with_small_quotient(
    need: Need, model: Model, footprint: Footprint, visited: int, effort: float = 1
) -> StateSpace | None:
    """Return diagrams whose quotient is found far sooner than the rest of the states would be visited, or None.

    The property takes so many times the `effort` of a visit on each state.
    """
    if model.nondeterministic or not _serves(SYMBOLIC, need, model):
        return None
    from mc_symbolic.building import build_diagrams
    from mc_symbolic.work import limited_to

    with suppress(NotApplicable, LimitError):
        with limited_to(_TRIAL * effort * visited):
            space = build_diagrams(model, None, need.options_of(SYMBOLIC))
        with limited_to(min(_TRIAL * (effort * _to_list(model, space) - visited), _LONGEST_TRIAL)):
            space.quotient(footprint)
        return space
    return None


def answers(diagrams: SymbolicSpace, footprint: Footprint, work: float) -> bool:
    """Say whether diagrams give a property's numbers: with choices, those are only the probabilities 0 and 1."""
    from mc_symbolic.work import limited_to

    with suppress(NotApplicable, LimitError), limited_to(work):
        query = footprint.query
        if not (isinstance(query, Optimum) and isinstance(query.of, Reach)):
            return bool(diagrams.quotient(footprint))
        hold, goal = map(diagrams.where, query.of.operands().values())
        possible, certain = diagrams.extremes(hold, goal, query.maximum != query.of.complement)
        return diagrams.starts & possible == diagrams.nothing or diagrams.starts & certain == diagrams.starts
    return False


def _to_list(model: Model, space: StateSpace) -> int:
    """Return about how many states a search finds: a diagram also counts each order of the copies that it sorts."""
    actions = commands.actions[:1] if (commands := commands_of(model)) else ()
    alike = math.prod(orders(copies) for action in actions for copies in action.sorts)
    return min((space.count or 0) // alike, 10**100)
