"""One query on a chain, answered by pushing its probability mass from each layer of the search to the next.

Only two layers are ever kept. A state that lies at several depths is visited at each, which costs only time.
With no bound on steps, self-loops are divided out, so the mass of an otherwise acyclic chain runs out.

Nothing is subtracted. So each mass is within a relative error of k roundings, where k adds up the most that any mass
took on in each layer (Higham 2002, chapter 3), and a mass is 0 only if no path brings one.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mc.errors import LimitError
from mc.expr import ZERO, Expr, total
from mc.guarded import Action, GuardedModel, Step
from mc.model import Reward
from mc.progress import warn
from mc.queries import Answer, Guarantee, Query, Reach, ReachReward, Until
from mc_compiler.initial import initial_states
from mc_compiler.limits import MAX_SUCCESSORS, state_limit
from mc_compiler.packing import Layout, Packed
from mc_compiler.successors import Successors
from mc_explore.watch import searching
from mc_guarded.rounding import ALLOWED_FOR
from mc_native.memory import require_memory
from mc_numerics.enclosure import UNIT
from mc_reduction import _pushing as pushing
from mc_reduction._answered import Answered

#: Visits for each distinct state, past which a stored matrix is the better way: with no bound on steps, and with one.
MOST_VISITS, _MOST_VISITS_IF_BOUNDED, _MOST_VISITS_AT_LAST = 1.3, 3.0, 30.0
#: A layer wider than this leaves the model to decision diagrams first.
WIDEST = 8_000_000
_BEAM, _BEAM_VISITS = 32, 100_000
_NEVER = 2**62


def answered(model: GuardedModel, query: Query, max_states: int | None, last_resort: bool) -> Answered | None:
    """Return None if the chain is not of this kind, or if anything is wrong with it: a search then finds the words.

    As a `last_resort`, it is asked again once the states have proved too many to keep.
    """
    if not isinstance(query, Reach | ReachReward | Until) or (isinstance(query, Until) and model.continuous):
        return None
    if any(action.priority for action in model.actions):
        return None
    layout = Layout(model.variables)
    try:
        start, _ = initial_states(model, layout)
    except LimitError:
        return None
    if len(start) != 1:
        return None
    passage = _Passage(model, layout, query)
    revisits = _MOST_VISITS_IF_BOUNDED if query.horizon < math.inf else MOST_VISITS
    limit = state_limit(model, max_states)
    if max_states is None and all(variable.bounded for variable in model.variables):
        limit = _NEVER  # no state gets a number
    if last_resort:
        is_done = passage.run(start, limit, _MOST_VISITS_AT_LAST, 2**30)
    else:  # a narrow beam meets most cycles long before whole layers do
        is_cyclic = not passage.run(start, _BEAM_VISITS, 2 * revisits, WIDEST, _BEAM) and passage.recurs(2 * revisits)
        is_done = not is_cyclic and passage.run(start, limit, revisits, WIDEST)
    if not is_done:
        return None
    answer = passage.answer()
    if not (last_resort or query.precision.met(answer.lower, answer.upper)):
        return None
    passage.warn()
    counters = passage.counters
    phrase = f"passed through {counters[pushing.DEPTH]:,} layers of at most {counters[pushing.WIDEST]:,} states"
    kind, described = "CTMC" if model.continuous else "DTMC", model.describe(layout.unpack(start[0]))
    return Answered(kind, int(counters[pushing.VISITS]), described, query, answer, f"{phrase}, and kept none")


class _Passage:
    """What the query and the cautions see of a state is listed before its successors, by actions that only observe."""

    def __init__(self, model: GuardedModel, layout: Layout, query: Reach | ReachReward | Until) -> None:
        self._model, self._layout, self._query = model, layout, query
        goal, hold = query.goal, None if isinstance(query, ReachReward) else query.hold
        reward = query.values if isinstance(query, ReachReward) else Reward()
        assert isinstance(goal, Expr) and isinstance(hold, Expr | None) and isinstance(reward, Reward)
        earned = {name: total(e for other, e in reward.actions if other == name) for name, _ in reward.actions}
        amounts = list(dict.fromkeys([ZERO, *earned.values()]))
        observers = [Step(guard=goal), Step(guard=~hold) if hold else Step(weight=ZERO), Step(weight=reward.state)]
        observers += [Step(weight=each) for each in amounts] + [Step(guard=each.condition) for each in model.cautions]
        self._first_caution = len(observers) - len(model.cautions)
        self._successors = Successors(layout, [*(Action("", each) for each in observers), *model.actions], quickly=True)
        slots = [pushing.AMOUNTS + amounts.index(earned.get(action.name, ZERO)) for action in model.actions]
        self._amount_of = np.array([*[0] * len(observers), *slots], np.int64)
        self._observed = np.zeros(len(observers))
        #: How often each observer has fired, and the first state where it did. The last row is for deadlocks.
        self._witnesses = np.zeros((len(observers) + 1, 1 + layout.words), np.uint64)
        self._sums, self._largest = np.zeros((3, 2)), np.zeros(1)
        self._least_hashes = np.zeros(pushing.REGISTERS, np.int64)
        self.counters = np.zeros(pushing.COUNTERS, np.int64)

    def run(self, start: Packed, limit: int, revisits: float, widest: int, beam: int = _NEVER) -> bool:
        """Say whether all the mass has come to rest."""
        query, counters, capacity = self._query, self.counters, 4 * pushing.BATCH
        is_bounded = isinstance(query, Until)
        window = (
            (int(min(query.start, _NEVER)), int(min(query.end, _NEVER))) if isinstance(query, Until) else (0, _NEVER)
        )
        layers, table = self._room(2**16)
        layers.view(np.float64)[0, 0, : pushing.STATE], layers[0, 0, pushing.STATE :] = (1, 0), start[0]
        counters[:], self._witnesses[:], self._sums[:], self._least_hashes[:] = 0, 0, 0, 2**32
        counters[[pushing.WIDTH, pushing.WIDEST, pushing.VISITS]] = 1
        buffers = self._buffers(capacity)
        with searching() as report:
            while counters[pushing.WIDTH]:
                status = pushing.advance(
                    self._successors.address, *buffers, layers, layers.view(np.float64), table, self._amount_of,
                    self._observed, self._witnesses, self._first_caution, *window, is_bounded, self._model.continuous,
                    beam, self._least_hashes, self._sums, self._largest, counters,
                )  # fmt: skip
                report(self._visits)
                self._successors.used(2 * self._visits)
                if status == pushing.FAULT or self._visits > limit or self.recurs(revisits):
                    return False
                if status == pushing.TOO_MANY_SUCCESSORS:
                    if (capacity := 4 * capacity) > MAX_SUCCESSORS:
                        return False
                    buffers = self._buffers(capacity)
                elif status == pushing.FULL:
                    if layers.shape[1] > widest:
                        return False
                    try:
                        layers, table = self._enlarged(layers)
                    except (LimitError, MemoryError):
                        return False
        return not self._successors.underflowed

    @property
    def _visits(self) -> int:
        return int(self.counters[pushing.VISITS] + self.counters[pushing.FOUND])

    def recurs(self, revisits: float) -> bool:
        """Estimate the distinct states from their hashes: the least of k uniform numbers has the mean 1 / (k + 1)."""
        return bool(self._visits > revisits * pushing.REGISTERS * 2**32 / (self._least_hashes.mean() + 1))

    def _buffers(self, capacity: int) -> tuple[Any, Any, Any, Any]:
        entries, scratch = self._successors.buffers(capacity)
        return entries, entries.view(np.float64), scratch, np.empty(capacity, np.uint64)

    def _room(self, width: int) -> tuple[Packed, Packed]:
        row = pushing.STATE + self._layout.words
        require_memory(16 * width * (row + 2), "a layer")
        return np.empty((2, width, row), np.uint64), np.empty(4 * width, np.uint64)

    def _enlarged(self, layers: Packed) -> tuple[Packed, Packed]:
        larger, table = self._room(2 * layers.shape[1])
        side = self.counters[pushing.DEPTH] & 1
        for half, used in ((side, self.counters[pushing.WIDTH]), (1 - side, self.counters[pushing.FOUND])):
            larger[half, :used] = layers[half, :used]
        self.counters[pushing.SLOTS] = 0
        return larger, table

    def answer(self) -> Answer:
        query, counters = self._query, self.counters
        hit, missed, earned = map(float, self._sums.sum(axis=1))
        layers = int(counters[pushing.DEPTH])
        if isinstance(query, ReachReward):
            value, most = math.inf if missed else earned, math.inf
            scale = layers * float(self._largest[0])
        else:
            value, other = (missed, hit) if query.complement else (hit, missed)
            value, most, scale = value if other else 1.0, 1.0, 1.0
        if not value or value == math.inf or (most == 1 and not other):
            return Answer(value, value, Guarantee.EXACT, iterations=layers, solver="layers")
        # In each layer a mass is multiplied by one weight, and divided by a sum of them. So is a reward, at the end.
        per_layer = 2 * (self._successors.roundings + ALLOWED_FOR) + 4
        count = int(counters[pushing.ROUNDINGS]) + (layers + 2) * per_layer + 2 * int(counters[pushing.LONGEST])
        summed = 2 * (int(counters[pushing.VISITS]) * UNIT) ** 2  # a compensated sum errs only in the second order
        error = math.expm1(2 * (count + 8) * UNIT) + summed
        raised = 2 * pushing.LEAST_MASS * int(counters[pushing.RAISED]) * max(scale, 1.0)
        lower, upper = max(value * (1 - error) - raised, 0.0), min(value * (1 + error), most)
        return Answer(lower, upper, Guarantee.BOUND, min(value, most), iterations=layers, solver="layers")

    def warn(self) -> None:
        model = self._model
        met = [
            (int(row[0]), model.describe(self._layout.unpack(row[1:])))
            for row in self._witnesses[self._first_caution :]
        ]
        for caution, (count, state) in zip(model.cautions, met, strict=False):
            if count:
                warn(f"{caution.message}, as in state {state}", caution.place)
        if count := met[-1][0]:
            warn(f"{count:,} deadlock state{'s' * (count > 1)}; the first is {met[-1][1]}")
