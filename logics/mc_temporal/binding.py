"""From properties as written to formulas: names, types, bounds, and the reduction of every path to an until."""

from __future__ import annotations

import math
from collections.abc import Mapping
from copy import copy
from fractions import Fraction
from functools import partial

from mc.engine.registry import added_operators
from mc.errors import InputError, did_you_mean
from mc.expr import ONE, TRUE, Expr, Value, constant, show
from mc.expr.operators import TYPE_NAMES
from mc.model import Model, Reward
from mc.plugin import Operator
from mc.queries import Cumulative, Instant, LongRun, Next, Reach, ReachReward, TotalReward, Until
from mc.source import Source
from mc.syntax.expressions import ExpressionBuilder, Node
from mc.syntax.scope import ModelScope, located
from mc_guarded.declarations import Definitions
from mc_guarded.modular import OpenOrder
from mc_temporal._resting import BOUND, Resting
from mc_temporal.formulas import Builtin, Filter, Formula, Measure, Quantified, combine
from mc_temporal.parser import Accrual, File, Window, is_path_formula, parse
from mc_temporal.schedulers import optimised, under_threshold
from mc_temporal.steps import Steps
from mc_temporal.time_domain import TimeDomain

FILTERS = (
    "min", "max", "sum", "avg", "count", "first", "range", "forall", "exists", "state",
    "argmin", "argmax", "print", "printall",
)  # fmt: skip
_LTL = "a temporal operator here (LTL) is not supported: it needs a P, E or A [ ... ] around it"
_LOGICAL = ("&", "|", "!", "=>", "<=>")
_ON_CONDITIONS = ("count", "forall", "exists")
_ON_ANYTHING = ("first", "state", "print", "printall")


class Binder(ModelScope):
    """Gives nodes their meaning: as any `formula`, a `truth`, a `time` bound or a `reward` structure."""

    def __init__(self, file: File, model: Model, given: Mapping[str, Value], domain: TimeDomain) -> None:
        super().__init__(model)
        self._file, self._given, self.domain = file, given, domain
        self._cited = {**{each.name: each.node for each in file.statements if each.name}, **file.labels}
        self._definitions = Definitions()
        for name in file.constants:
            if name in model.names:
                raise InputError(f"{name} is already defined by the model", file.constants[name].place)
        #: The given constants that have been read.
        self.used = set(file.constants)
        self._operators = added_operators()
        self._bound: Mapping[str, Value] = {}

    def with_constant(self, name: str, value: Value) -> Binder:
        """Return a binder in which `name` has this value, whatever else it means."""
        inner = copy(self)
        inner._bound, inner._definitions = {**self._bound, name: value}, Definitions()
        return inner

    def leaf(self, node: Node) -> Expr:
        name = node.value
        if node.op == "name" and name in self._bound:
            return constant(self._bound[name])
        if node.op == "call" and not self._offered(node):
            added = [head for each in self._operators for head in each.heads if len(head) > 1]
            hint = did_you_mean(name, dict.fromkeys([*ExpressionBuilder.functions, "filter", *added]))
            raise InputError(f"unknown function {name}", node.place, hint)
        if node.op not in ("name", "label"):
            raise InputError("expected a constant expression, found a P, S or R operator or a filter", node.place)
        if node.op == "name" and name in self._file.constants:
            return self._definitions.resolve(
                name, node.place, lambda: self._file.constants[name].bind(self, self._given)
            )
        if node.op == "name" and name in self._given and name not in self.model.names:
            self.used.add(name)
            return constant(self._given[name])
        return super().leaf(node)

    def formula(self, node: Node) -> Formula:
        with located(node.place):
            if node.op in ("name", "label"):
                return self._named(node)
            if node.op == "literal":
                return self.bind(node)
            if node.op == BOUND:
                return node.value
            if isinstance(self.model, OpenOrder) and node.op in ("P", "R", "E", "A", "call"):
                node = Resting(self.model, self.truth, self.time).state(node)
            for operator in self._offered(node):
                if (formula := operator.bind(node, self)) is not None:
                    return formula
            if node.op == "temporal":
                raise InputError(_LTL, node.place, "a temporal operator comes first in P=? [ ... ]")
            if node.op == "call":
                return self.leaf(node)
            if node.op == "optimised":
                raise InputError(f"'{node.value} {node.args[0].value}' has no meaning here", node.place)
            if node.op == "P":
                return optimised(self._probability(*self._path(node)), node, self.model)
            if node.op in ("E", "A"):
                op, window, operands = self._path(node)
                if window:
                    raise InputError(f"a path under {node.op} takes no time bound", window.place, "use P>0 or P>=1")
                return _quantified(node.op == "E", op, operands)
            if node.op == "S":
                share = Measure(LongRun, LongRun, (self.truth(node.args[0]),), probability=True)
                return optimised(share, node, self.model)
            if node.op == "R":
                return optimised(self._accrual(node), node, self.model)
            if node.op == "threshold":
                return self._threshold(node)
            if node.op == "filter":
                return self._filter(node)
            if node.op == "?":
                return combine("?", self.truth(node.args[0]), *map(self.formula, node.args[1:]))
            args = [self.truth(arg) if node.op in _LOGICAL else self.formula(arg) for arg in node.args]
            if node.op == "=>":
                return combine("|", combine("!", args[0]), args[1])
            return combine("=" if node.op == "<=>" else node.op, *args)

    def _offered(self, node: Node) -> list[Operator]:
        return [each for each in self._operators if (node.value if node.op == "call" else node.op) in each.heads]

    def _named(self, node: Node) -> Formula:
        name, model = node.value, self.model
        is_name = name in model.names or name in self._file.constants or name in self._given or name in self._bound
        if node.op == "name" and is_name:
            return self.leaf(node)
        if name in self._file.labels or (name in self._cited and name not in model.labels):
            return self._definitions.resolve(f'"{name}"', node.place, lambda: self.formula(self._cited[name]))
        if node.op == "label" and name in model.measures and name not in model.labels:
            (measure,) = parse(Source.of(model.measures[name], name), model, self._given).statements
            return self._definitions.resolve(f'"{name}"', node.place, lambda: self.formula(measure.node))
        # "#init" and "#deadlock" are for a model that has taken the plain name.
        is_builtin = name.removeprefix("#") in ("init", "deadlock") and name not in model.labels
        return Builtin(name.removeprefix("#")) if is_builtin else self.leaf(node)

    def truth(self, node: Node) -> Formula:
        formula = self.formula(node)
        if formula.type is bool:
            return formula
        if isinstance(formula, Expr) and node.op == "name":
            return self.condition(node)
        raise InputError(f"type error: expected a Boolean, found {TYPE_NAMES[formula.type]}", node.place)

    def _threshold(self, node: Node) -> Formula:
        measure = self.formula(under_threshold(node.args[0], node.value, self.model))
        threshold = self.value(node.args[1], "a threshold")
        if threshold != threshold or (node.args[0].op != "R" and not 0 <= threshold <= 1):
            raise InputError(f"a probability bound must lie between 0 and 1, not {show(threshold)}", node.args[1].place)
        return combine(node.value, measure, constant(threshold))

    def _path(self, operator: Node) -> tuple[str, Window | None, list[Formula]]:
        """Return the one temporal operator under a P, R, E or A, with its time bound and its operands."""
        path, *condition = operator.args
        if condition:
            raise InputError("conditional probabilities and rewards (||) are not supported", condition[0].place)
        if not is_path_formula(path):
            self.formula(path)
            wanted = "I=t, C<=t, C, S or F goal" if operator.op == "R" else "X, F or G before, or U, W or R between"
            raise InputError(f"syntax error: expected a temporal operator: {wanted}", path.place)
        if path.op != "temporal":
            raise InputError(_LTL, path.place)
        bounds = path.value.bounds
        for window in bounds:
            if window.of == "reward":
                raise InputError("reward-bounded paths are not supported", window.place)
            if window.of == "steps" and self.model.continuous:
                raise InputError("bounds on steps are not supported in continuous time", window.place)
        if bounds[1:]:
            raise InputError("several bounds on one operator are not supported", bounds[1].place)
        return path.value.op, bounds[0] if bounds else None, [self.truth(arg) for arg in path.args]

    def _probability(self, op: str, window: Window | None, operands: list[Formula]) -> Measure:
        start, end, length = self._interval(window)
        strict = self.model.continuous and window is not None and window.relation in ("<", ">")
        if op == "X":
            if window and not self.model.continuous:
                raise InputError("X takes no time bound in discrete time", window.place)
            jump = partial(Next, start=start, end=end, length=length, strict=strict)
            return Measure(Next, jump, (operands[0],), probability=True)
        hold, goal, complement = as_until(op, operands)
        if start == 0 and end == math.inf:
            return Measure(Reach, partial(Reach, complement=complement), (hold, goal), complement, probability=True)
        ask = partial(Until, start=start, end=end, length=length, complement=complement, strict=strict)
        return Measure(Until, ask, (hold, goal), complement, probability=True)

    def _interval(self, window: Window | None) -> tuple[float, float, float]:
        """Return the start, the end and the length."""
        if window is None:
            return 0, math.inf, math.inf
        first, last = self.time(window.limits[0]), self.time(window.limits[-1])
        start = 0 if "<" in window.relation else self.domain.after(first) if window.relation == ">" else first
        end = math.inf if ">" in window.relation else self.domain.before(last) if window.relation == "<" else last
        length = end - start
        if len(window.limits) == 2 and max(start, end) < math.inf:
            exact_start, exact_end = (Fraction(self.value(limit, "a time bound")) for limit in window.limits)
            length = self.domain.time(exact_end - exact_start)
        if length < 0 or start == math.inf:
            raise InputError(f"the interval of this time bound is empty: from {start:g} to {end:g}", window.place)
        if start == end and length > 0:  # too short for two floats, but more than an instant
            end = math.nextafter(end, math.inf)
        return start, end, length

    def steps(self, window: Window) -> tuple[float, float]:
        """Return the first and the last step that a bound on steps allows, in either kind of time."""
        counting = copy(self)
        counting.domain = Steps()
        return counting._interval(window)[:2]

    def time(self, node: Node) -> float:
        if self.model.untyped:
            raise InputError(self.model.untyped, node.place)
        value = self.value(node, "a time bound")
        if not value >= 0:
            raise InputError(f"a time bound cannot be negative or undefined, and this is {show(value)}", node.place)
        with located(node.place):
            return self.domain.time(value)

    def _accrual(self, node: Node) -> Measure:
        accrual: Accrual = node.value
        reward = self.reward(accrual.structure)
        if accrual.op == "path":
            op, window, operands = self._path(node)
            if op != "F":
                raise InputError(
                    f"a reward until {op} is not supported", node.args[0].place, "use F, I=t, C<=t, C or S"
                )
            if window:
                raise InputError("a reward until a goal takes no time bound", window.place, "use C<=t")
            return Measure(ReachReward, partial(ReachReward, reward), (operands[0],), falling=True)
        time = self.time(accrual.time) if accrual.time else math.inf
        if time == math.inf:
            if accrual.op == "I":
                raise InputError("I=t needs a finite time", hint="use S for the long run")
            kind = LongRun if accrual.op == "S" else TotalReward
            return Measure(kind, partial(kind, reward))
        if accrual.op == "I":
            return Measure(Instant, partial(Instant, Reward(reward.state), time))
        return Measure(Cumulative, partial(Cumulative, reward, time))

    def reward(self, node: Node | None) -> Reward:
        rewards = self.model.rewards
        if node and node.op == "time":
            return Reward(ONE)
        # A name that is no constant has lost its quotes to a shell.
        if node and (node.op == "label" or (node.op == "name" and node.value in (*rewards, "time"))):
            if node.value in rewards:
                return rewards[node.value]
            if node.value == "time":
                return Reward(ONE)
            raise InputError(f'unknown reward "{node.value}"', node.place, did_you_mean(node.value, [*rewards, "time"]))
        position = self.integer(node, "the number of a reward structure") if node else 1
        if not 1 <= position <= len(rewards):
            raise InputError(f"there is no reward structure number {position}: the model has {len(rewards)}")
        return rewards[list(rewards)[position - 1]]

    def _filter(self, node: Node) -> Filter:
        op = node.value
        if op not in FILTERS:
            known = [*FILTERS, *(each.name for each in self._offered(node))]
            hint = did_you_mean(op, known) or f"known: {', '.join(known)}"
            raise InputError(f"unknown filter operator {op}", node.place, hint)
        if node.args[2:]:
            raise InputError(f"filter {op} takes a property and at most one set of states", node.args[2].place)
        operand = self.truth(node.args[0]) if op in _ON_CONDITIONS else self.formula(node.args[0])
        if operand.type is bool and op not in _ON_CONDITIONS + _ON_ANYTHING:
            raise InputError(f"type error: filter {op} takes a number, not a Boolean")
        kind = {"count": int, "avg": float, "argmin": bool, "argmax": bool}.get(op, operand.type)
        return Filter(op, operand, self.truth(node.args[1]) if node.args[1:] else TRUE, kind, node.place)


def as_until(op: str, operands: list[Formula]) -> tuple[Formula, Formula, bool]:
    """Return hold and goal, and whether the path is the complement of that until."""
    first, last = operands[0], operands[-1]
    not_first, not_last = combine("!", first), combine("!", last)
    hold, goal = {
        "F": (TRUE, last),
        "U": (first, last),
        "G": (TRUE, not_last),
        "W": (not_last, combine("&", not_first, not_last)),
        "R": (not_first, not_last),
    }[op]
    return hold, goal, op in "GWR"


def _quantified(exists: bool, op: str, operands: list[Formula]) -> Formula:
    hold, goal, complement = as_until("F" if op == "X" else op, operands)
    return Quantified(exists != complement, op == "X", (hold, goal), complement)
