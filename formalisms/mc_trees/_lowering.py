"""From a fault tree to guarded commands.

An event is a variable that counts its stages, and a static gate is just a condition. Only a priority gate, and a spare
gate that shares a child, has a variable; an immediate action keeps that up to date. Immediate actions have distinct
priorities: first the draws of time 0, then the gates from the leaves up, then the dependents. Only dependents in
conflict share one.
"""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property, reduce
from itertools import pairwise

from mc.expr import (
    FALSE,
    ONE,
    TRUE,
    ZERO,
    Expr,
    Value,
    Variable,
    all_of,
    any_of,
    apply,
    constant,
    if_else,
    indicator,
    substitute,
    total,
)
from mc.guarded import Action, Choice, Fail, Move, Step
from mc_guarded.clocked import Clock, Density
from mc_trees._structure import Structure
from mc_trees.tree import PRIORITIES, SPARES, Aging, Curve, Event, Gate, Kind, Stages

_UNDRAWN = -1


class Lowering:
    def __init__(self, structure: Structure) -> None:
        self.structure, self.tree = structure, structure.tree
        tree = self.tree
        #: The variable of each event, and of each gate that has one.
        self.variables = {name: _variable(name, event.law) for name, event in tree.events.items()}
        self.variables |= {name: Variable.flag(f"{name} out of order") for name in tree.of_kind(*PRIORITIES)}
        self.variables |= {
            name: Variable(f"{name} uses", 0, len(tree.gates[name].children)) for name in structure.sharing
        }
        self.variables |= {n: Variable(n, 0, g.law.phases - 1) for n, g in structure.inspections.items() if g.law}
        #: The draws of a `pdep`, and of an event that has a share.
        self.draws = {name: Stages(initially=event.share) for name, event in tree.events.items() if event.share != 1}
        self.draws |= {name: gate.law for name, gate in structure.dependencies.items() if gate.law}
        self.coins = {name: Variable(f"{name} hits", _UNDRAWN, 1) for name in self.draws}
        self._stepwise = set(structure.stepwise)
        self.failed: dict[str, Expr] = {}
        for name in structure.upward:
            self._failed(name)

    def _failed(self, name: str) -> Expr:
        if name not in self.failed:
            gate = self.tree.gates.get(name)
            self.failed[name] = self._output(name, gate) if gate else self._of_event(name)
        return self.failed[name]

    def _own(self, event: str) -> Expr:
        return self.variables[event].expr.equals(self.variables[event].high)

    def hit(self, name: str) -> Expr:
        return self.coins[name].expr.equals(1) if name in self.coins else TRUE

    def _forced(self, event: str) -> Expr:
        causes = self.structure.triggers.get(event, ())
        return any_of(self._failed(self.tree.gates[each].children[0]) & self.hit(each) for each in causes)

    def by_itself(self, event: str) -> Expr:
        return self._own(event) & self.hit(event)

    def _of_event(self, name: str) -> Expr:
        is_static = name in self.structure.triggers and name not in self._stepwise
        return self.by_itself(name) | self._forced(name) if is_static else self.by_itself(name)

    def _output(self, name: str, gate: Gate) -> Expr:
        children = [self._failed(child) for child in gate.children]
        if gate.kind is Kind.OR:
            return any_of(children)
        if gate.kind is Kind.NOT:
            return ~children[0]
        if gate.kind is Kind.XOR:
            return reduce(lambda a, b: apply("!=", a, b), children)
        if gate.kind is Kind.VOTE:
            count = total(map(indicator, children))
            return (count >= gate.least) & (TRUE if gate.most is None else count <= gate.most)
        if gate.kind in PRIORITIES:
            return all_of(children if gate.kind is Kind.PAND else children[:1]) & ~self.variables[name].expr
        if gate.kind in SPARES:
            return all_of(~self._is_free(child, name) for child in gate.children)
        return all_of(children)

    def _is_free(self, child: str, gate: str) -> Expr:
        """Whether a child works, and no other gate uses it."""
        rivals = [each for each in self.structure.users[child] if each != gate]
        return ~self._failed(child) & all_of(~self._uses(each, child) for each in rivals)

    def _uses(self, gate: str, child: str) -> Expr:
        children = self.tree.gates[gate].children
        if gate in self.variables:
            return self.variables[gate].expr.equals(children.index(child))
        return all_of(map(self._failed, children[: children.index(child)])) & ~self._failed(child)

    @cached_property
    def active(self) -> dict[str, Expr]:
        active: dict[str, Expr] = {}
        for name in reversed(self.structure.upward):
            ways = [
                active[p] & self._uses(p, name) if p in self.structure.spares else active[p]
                for p in self.tree.parents[name]
            ]
            active[name] = any_of(ways) if ways and name not in self.tree.tops else TRUE
        return active

    @cached_property
    def _rules(self) -> dict[str, list[Expr]]:
        """For each event: the conditions that its failure must not break."""
        found: dict[str, list[Expr]] = {}
        for gate in self.structure.restrictions.values():
            failed = [self.failed[child] for child in gate.children]
            for place, child in enumerate(gate.children):
                others = (
                    all_of(failed[:place])
                    if gate.kind is Kind.SEQUENCE
                    else ~any_of(failed[:place] + failed[place + 1 :])
                )
                for event in self.tree.below([child]):
                    found.setdefault(event, []).append(~failed[place] | others)
        return found

    def _may_fail(self, event: str) -> Expr:
        """The rules count once the spare gates have claimed: two may want the last spare at once."""
        if event not in self._rules:
            return TRUE
        after, above = {self.variables[event].expr: constant(self.variables[event].high)}, set(self.tree.above([event]))
        for gate in (gate for gate in self._claiming if gate in above):
            after[self.variables[gate].expr] = substitute(self._claimed(gate), after)
        return all_of(substitute(rule, after) for rule in self._rules[event])

    def _pace(self, event: str) -> Expr:
        """Return the factor of its rate, while it works."""
        dormancy = self.structure.dormancy(event)
        if dormancy == 1 or self.active[event] is TRUE:
            return ONE
        return if_else(_assuming_it_works(self.active[event], self.failed[event]), 1, dormancy)

    @cached_property
    def named(self) -> dict[Expr, str]:
        """The lowest element that each condition is the output of."""
        return {failed: name for name, failed in reversed(self.failed.items())}

    @cached_property
    def owner(self) -> dict[Variable, str]:
        return {variable: name for name, variable in self.variables.items()}

    @cached_property
    def bound(self) -> set[Variable]:
        """The variables that more than their own law moves, even if that reads no other variable."""
        inspected = [child for gate in self.structure.inspections.values() for child in gate.children]
        asleep = [name for name in self.tree.events if self._pace(name) is not ONE]
        return {
            self.variables[name]
            for name in (*inspected, *asleep, *self._stepwise, *self._rules)
            if name in self.tree.events
        }

    @property
    def start(self) -> dict[Variable, int]:
        return {variable: min(variable.low, 0) for variable in (*self.variables.values(), *self.coins.values())}

    def timed(self) -> Iterator[Action | Clock]:
        for name, event in self.tree.events.items():
            yield from self._of_law(name, event, self.variables[name])
        for name, gate in self.structure.inspections.items():
            assert gate.law
            stage, events = (
                self.variables[name],
                [(self.variables[c], self.tree.events[c].interval) for c in gate.children],
            )
            is_due = (stage.expr >= stage.high) & any_of(v.expr >= at for v, at in events if at is not None)
            steps = [
                (stage, if_else(stage.expr >= stage.high, 0, stage.expr + 1)),
                *((v, if_else(is_due, 0, v.expr)) for v, _ in events),
            ]
            yield Action(name, Step(tuple(steps), weight=constant(gate.law.rate), place=gate.place))

    def _of_law(self, name: str, event: Event, variable: Variable) -> Iterator[Action | Clock]:
        law, stage = event.law, variable.expr
        if isinstance(law, Curve):
            message = f"{law.what} gives probabilities but no process, so this tree answers only F=t"
            yield Action(name, Fail(message, guard=stage.equals(0), place=event.place))
        elif isinstance(law, Aging):
            running = indicator(stage.equals(0) & (self._pace(name) > 0) & self._may_fail(name))
            density = Density(law.family, tuple(Fraction(each) for each in law.parameters))
            yield Clock(
                name, running, Step(((variable, ONE),)), density, "enabling" if self._pace(name) is ONE else "age"
            )
        elif law.rate:
            guard = (stage < variable.high) & ((stage < variable.high - 1) | self._may_fail(name))
            yield Action(
                name, Step(((variable, stage + 1),), guard=guard, weight=self._pace(name) * law.rate, place=event.place)
            )
        if event.repair:
            yield Action(
                f"repair {name}", Step(((variable, ZERO),), guard=self._own(name), weight=constant(event.repair))
            )

    def immediate(self) -> Iterator[Action]:
        """The lowest priority is 2, which leaves room for the resetting of what no longer matters."""
        conflicting = self.structure.conflicting
        yield from (Action(name, self._dependent(name), 2) for name in conflicting)
        ordered = [
            *(
                (name, _draw(self.variables[name], e.law.initially))
                for name, e in self.tree.events.items()
                if isinstance(e.law, Stages) and e.law.initially
            ),
            *(
                (self.coins[name].name, _draw(self.coins[name], law.initially, self._tossed(name)))
                for name, law in self.draws.items()
            ),
            *((name, self._update(name)) for name in (*self._claiming, *self.tree.of_kind(*PRIORITIES))),
            *((name, self._dependent(name)) for name in self.structure.stepwise if name not in conflicting),
        ]
        yield from (Action(name, move, priority) for priority, (name, move) in enumerate(reversed(ordered), 3))

    @cached_property
    def _claiming(self) -> list[str]:
        """The spare gates that have a variable, from the leaves up.

        Of two spare gates at one height that claim a spare at once, the one that is defined first gets it.
        """
        height: dict[str, int] = {}
        for name in self.structure.upward if self.structure.sharing else ():
            children = self.tree.gates[name].children if name in self.tree.gates else ()
            height[name] = 1 + max(map(height.__getitem__, children), default=0)
        return sorted(self.structure.sharing, key=height.__getitem__)

    def _claimed(self, gate: str) -> Expr:
        """Return the place of the leftmost child that is free for a spare gate, or else the number of its children."""
        children = self.tree.gates[gate].children
        target = constant(len(children))
        for place, child in reversed([*enumerate(children)]):
            target = if_else(self._is_free(child, gate), place, target)
        return target

    def _tossed(self, name: str) -> Expr:
        """A scheduler must not see a coin before its trigger fails."""
        gate = self.tree.gates.get(name)
        return self.failed[gate.children[0]] if gate and self._stepwise.intersection(gate.children[1:]) else TRUE

    def _update(self, name: str) -> Move:
        gate, variable = self.tree.gates[name], self.variables[name]
        if gate.kind in SPARES:
            target = self._claimed(name)
            return Step(((variable, target),), guard=~variable.expr.equals(target))
        failed = [self.failed[child] for child in gate.children]
        pairs = pairwise(failed) if gate.kind is Kind.PAND else ((failed[0], each) for each in failed[1:])
        return Step(((variable, TRUE),), guard=~variable.expr & any_of(late & ~early for early, late in pairs))

    def _dependent(self, name: str) -> Move:
        variable = self.variables[name]
        return Step(
            ((variable, constant(variable.high)),), guard=self._forced(name) & ~self._own(name) & self._may_fail(name)
        )


def _variable(name: str, law: Stages | Aging | Curve) -> Variable:
    return (
        Variable(name, _UNDRAWN if law.initially else 0, law.phases)
        if isinstance(law, Stages)
        else Variable(name, 0, 1)
    )


def _draw(variable: Variable, probability: Value, when: Expr = TRUE) -> Move:
    outcomes = (variable.high, constant(probability)), (0, 1 - constant(probability))
    steps = tuple(Step(((variable, constant(value)),), weight=weight) for value, weight in outcomes)
    return Choice(steps, guard=variable.expr.equals(_UNDRAWN) & when)


def _assuming_it_works(condition: Expr, failed: Expr) -> Expr:
    return substitute(condition, {failed: FALSE}) if failed.op == "=" else condition
