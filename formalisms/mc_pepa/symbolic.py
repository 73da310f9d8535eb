"""A model's derivation graph with its `var` rates left as expressions. The fitting plugin builds on it."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import NamedTuple

from mc.errors import InputError, LimitError, did_you_mean, flag
from mc.expr import FALSE, TRUE, ZERO, Expr, Value, Variable, apply, constant, parts, to_float
from mc.source import Source
from mc_numerics.discovery import Discovery
from mc_pepa._parser import parse
from mc_pepa._rates import Rates
from mc_pepa.lowering import outcomes
from mc_pepa.model import PepaModel, leaves


class Transition(NamedTuple):
    source: int
    target: int
    action: str
    rate: Expr


class SymbolicChain:
    """Every transition, parallel ones and self-loops too, among `size` states. State 0 is the initial one.

    A `var` is an unknown unless `given` has it. A rate that depends on an unknown is taken to be positive.
    """

    def __init__(self, source: Source, given: Mapping[str, Value], max_states: int) -> None:
        self._source, self._given = source, given
        self._script = script = parse(source)
        declared = {**script.commented, **script.constants}
        for name in given.keys() - declared.keys():
            raise InputError(f"the model has no constant {name}", hint=did_you_mean(name, declared))
        #: The leaf that stands for each unknown.
        self.unknowns = {
            name: Variable(name + "?").expr for name, each in declared.items() if each.unknown and name not in given
        }
        self.places = {name: declared[name].place for name in self.unknowns}
        self.actions = script.actions
        self._model = PepaModel(script, {**given, **{n: apply("real", leaf) for n, leaf in self.unknowns.items()}})
        self._refuse_jumps()
        self.transitions: list[Transition] = []
        self.size = self._explore(max_states)

    def stated_values(self) -> dict[str, float]:
        """Return the values that the file gives to unknowns."""
        rates, values = Rates(self._script, self._given), dict[str, float]()
        for name in self.unknowns:
            try:
                value = rates.constant(name, None)
            except InputError:
                if self._script.constants[name].value is not None and not self._depends_on_blank(name):
                    raise
            else:
                values |= {name: to_float(value.value)} if value.is_constant else {}
        return values

    def _depends_on_blank(self, name: str) -> bool:
        blank = {other: 1 for other in self.unknowns if self._script.constants[other].value is None}
        return bool(blank) and Rates(self._script, {**self._given, **blank}).constant(name, None).is_constant

    def text_with(self, values: Mapping[str, float]) -> str:
        """Return the file with these values and the given constants written in, and all else as it was."""
        written = {name: repr(float(value)) for name, value in values.items()}
        written |= {n: str(v).lower() if isinstance(v, int) else repr(float(v)) for n, v in self._given.items()}
        declared, text = self._script.constants, self._source.text
        for name in sorted(written.keys() & declared.keys(), key=lambda name: declared[name].span, reverse=True):
            start, end = declared[name].span
            text = text[:start] + " = " * (start == end) + written[name] + text[end:]
        return "".join(f"const {name} = {written[name]};\n" for name in sorted(written.keys() - declared.keys())) + text

    def _refuse_jumps(self) -> None:
        unknown = set(self.unknowns.values())
        for leaf in leaves(self._model.system):
            for activity in (each for derivative in leaf.derivatives for each in derivative.activities):
                if unknown.intersection(parts(p for p in parts([activity.rate]) if p.type is not float and p.args)):
                    message = "an unknown is compared or rounded in this rate, so the likelihood has no gradient"
                    raise InputError(message, activity.place, "min and max are allowed")

    def _explore(self, max_states: int) -> int:
        model = self._model
        assert isinstance(model.initial, Mapping)
        message = f"the model has more states than the limit of {max_states:,}"
        too_many = LimitError(message, hint=f"see {flag('--max-states')}")
        found = Discovery(model.initial, "deriving states", max_states, lambda: too_many)
        for number, state in found:
            values = dict(zip(model.variables, state, strict=True))
            known = {variable.expr: constant(value) for variable, value in values.items()}
            for action in model.actions:
                for each in outcomes(action.move, known, _fold):
                    if each.fault:
                        raise InputError(f"{each.fault.message}, in state {model.describe(state)}", each.fault.place)
                    self.transitions.append(
                        Transition(number, found.number(each.after(values)), action.name, each.rate)
                    )
        return len(found.nodes)


def _fold(expr: Expr, known: dict[Expr, Expr]) -> Expr:
    """Substitute a state. The only tests then left are the lowering's own, that a rate is positive and finite."""
    if expr in known or not expr.args:
        return known.get(expr, expr)
    if expr.op == "?":
        result = _fold(expr.args[1 if _fold(expr.args[0], known) is TRUE else 2], known)
    elif expr.op in ("&", "|"):
        decisive = FALSE if expr.op == "&" else TRUE
        result = decisive if any(_fold(arg, known) is decisive for arg in expr.args) else ~decisive
    else:
        args = [_fold(arg, known) for arg in expr.args]
        factors = args if expr.op == "*" else args[:1] if expr.op == "/" and not args[1].is_constant else ()
        result = ZERO if any(f.is_constant and f.value == 0 for f in factors) else apply(expr.op, *args)
        if result.type is bool and not result.is_constant:
            result = constant(bool(apply(expr.op, *(a if a.is_constant else sys.float_info.min for a in args)).value))
    known[expr] = result
    return result
