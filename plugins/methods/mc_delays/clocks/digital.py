"""Digital clocks count whole units, and a tick is one more choice (Kwiatkowska, Norman, Parker and Sproston 2006)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np

from mc import InputError, NotApplicable, Reward
from mc.decisions import GuardedDecisions
from mc.expr import ZERO, Expr, Variable, apply, constant, evaluate, if_else, parts, show, substitute
from mc.guarded import Action, GuardedModel, Move, Step
from mc.progress import warn
from mc.space import Mask
from mc_delays.clocks._liveness import dead_where
from mc_delays.clocks.constraints import Clocks, bounds_in
from mc_delays.clocks.locations import BROKEN_INVARIANT, TIME_LOCK, start_of, way_text
from mc_explore.decisions import GuardedProcess
from mc_guarded.interpreter import bindings
from mc_guarded.moves import rewritten, variables_in
from mc_guarded.ranges import value_range
from mc_numerics.paths import shortest_path, steps_along

TICK = "(tick)"
_MOST_VALUATIONS = 20_000  # that are tried, to list the values of one bound: a limit on time


class Digital:
    """A clock counts to one past its greatest constant, and stays 0 while its value does not matter.

    The value of an `observed` clock always matters, as it shows what the clock was set to.
    """

    def __init__(self, clocks: Clocks, goal: Expr, *, observed: bool = False) -> None:
        self._clocks, model = clocks, clocks.model
        bounds = set(bounds_in([*clocks.conditions, clocks.condition(goal)]))
        for bound in bounds:
            if bound.strict or (bound.plus and bound.minus):
                cause = "strict" if bound.strict else "on the difference of two clocks"
                name = model.clocks[(bound.plus or bound.minus) - 1].name
                raise NotApplicable(f"digital clocks are not exact, as a constraint on {name} is {cause}")
        start = dict(zip(model.commands.variables, start_of(model), strict=True))
        limits = [(model.clocks[(b.plus or b.minus) - 1], _values(b.limit if b.plus else -b.limit)) for b in bounds]
        settings = [(clock, _values(value)) for clock, value in set(clocks.settings)]
        settings += [(clock, [start[clock]]) for clock in model.clocks]
        #: The time that a tick takes.
        self.unit = math.gcd(*(x for _, each in limits + settings for x in each)) or 1
        limits += settings if observed else []
        tops = {c: max((x for own, each in limits if own == c for x in each), default=-1) for c in model.clocks}
        self.counters = {clock: Variable(clock.name, 0, max(top // self.unit + 1, 0)) for clock, top in tops.items()}
        self._known = {clock.expr: counter.expr * self.unit for clock, counter in self.counters.items()}
        self._forgets, self._goal, self._start = not observed, goal, start

    def condition(self, expr: Expr) -> Expr:
        return substitute(expr, self._known)

    def reward(self, reward: Reward) -> Reward:
        """A state's reward is earned by its tick."""
        if self._clocks.read_by(reward.state) or any(self._clocks.read_by(amount) for _, amount in reward.actions):
            raise NotApplicable("a reward cannot read a clock")
        ticking = () if reward.state is ZERO else ((TICK, reward.state * self.unit),)
        return Reward(ZERO, (*reward.actions, *ticking), reward.uneven)

    def _move(self, move: Move) -> Move:
        move = replace(move, guard=self.condition(move.guard))
        if isinstance(move, Step):
            return replace(move, assignments=tuple(self._setting(v, x) for v, x in move.assignments if x is not v.expr))
        return move

    def _setting(self, variable: Variable, value: Expr) -> tuple[Variable, Expr]:
        if not (counter := self.counters.get(variable)):
            return variable, value
        return counter, apply("min", apply("floor", value / self.unit) if self.unit > 1 else value, counter.high)

    def _tick(self) -> Action:
        model, read = self._clocks.model, set(parts([self._goal]))
        dead = dead_where(self._clocks) if self._forgets else {}
        counts = {
            own: if_else(clock.expr not in read and dead.get(clock, False), 0, apply("min", own.expr + 1, own.high))
            for clock, own in self.counters.items()
        }

        def holds(delay: Fraction | int) -> Expr:
            return substitute(
                model.invariant, {c.expr: (own.expr + delay) * self.unit for c, own in self.counters.items()}
            )

        return Action(TICK, Step(tuple(counts.items()), guard=holds(0) & holds(1) & holds(Fraction(1, 2))))

    def explore(self, max_states: int | None) -> GuardedProcess:
        model, counters = self._clocks.model, self.counters
        variables = [counters.get(each, each) for each in model.commands.variables]
        start = tuple(min(x // self.unit, counters[v].high) if v in counters else x for v, x in self._start.items())
        actions = [replace(each, move=rewritten(each.move, self._move)) for each in model.commands.actions]
        commands = GuardedModel(variables, [*actions, self._tick()], {start: 1}, continuous=False)
        commands.describe = self._describe  # type: ignore[method-assign]
        process = GuardedProcess(GuardedDecisions(commands), max_states)
        broken = ~process.evaluate(self.condition(model.invariant)) & model.strict
        for states, message in ((broken, BROKEN_INVARIANT), (process.deadlocks, TIME_LOCK)):
            if states.any():
                steps = steps_along(process, shortest_path(process, states, np.ones(process.size, bool)))
                said = message.format(steps[-1].state)
                if model.strict:
                    raise InputError(said, hint=way_text([each for each in steps if each.action != TICK]))
                warn(f"{said}; it counts as a deadlock")
        return process

    def _describe(self, valuation: Sequence[int]) -> str:
        commands = self._clocks.model.commands
        pairs = zip(commands.variables, valuation, strict=True)
        return commands.describe([x * self.unit if variable in self.counters else x for variable, x in pairs])


def ticks_of(process: GuardedProcess) -> Mask:
    """Return the choices that let time pass. That of a deadlock counts."""
    return (process.action_rewards(Reward(ZERO, ((TICK, constant(1)),))) > 0) | process.graph.of(process.deadlocks)


def _values(expr: Expr) -> list[int]:
    """Return all the values of a bound; or if those are too many to list, the greatest and 1."""
    variables = list(variables_in([expr]))
    if math.prod(v.high - v.low + 1 for v in variables) > _MOST_VALUATIONS:
        if expr.type is not int or not all(v.bounded for v in variables) or (top := value_range(expr)[1]) == math.inf:
            raise NotApplicable("digital clocks need a limit on what a clock is compared with")
        return [int(top), 1]
    found = set()
    for valuation in product(*(range(v.low, v.high + 1) for v in variables)):
        try:
            value = evaluate(expr, bindings(variables, valuation))
        except ArithmeticError:  # an error only if some state evaluates it
            continue
        if not math.isfinite(value) or value != int(value):
            raise NotApplicable(f"a clock may be compared with whole numbers only, and not with {show(value)}")
        found.add(int(value))
    return list(found)
