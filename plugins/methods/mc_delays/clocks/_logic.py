"""The properties of a timed automaton. Its states are not listed, so all is asked of the initial one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from mc import Analysis, InputError, Model, NotApplicable, Property, Source, StateValues
from mc.expr import Expr, Value
from mc_temporal.binding import Binder
from mc_temporal.formulas import Builtin, Compound, Filter, Formula, Measure
from mc_temporal.parser import parse
from mc_temporal.properties import TemporalProperty
from mc_temporal.real_time import RealTime

_OF_ONE_STATE = ("min", "max", "sum", "avg", "first", "state", "forall", "exists", "count", "range")


def read(source: Source, model: Model, given: Mapping[str, Value]) -> list[Property]:
    file, domain = parse(source, model, given), RealTime()
    binder = Binder(file, model, given, domain)
    return [_TimedProperty(statement, binder, domain) for statement in file.statements]


class _TimedProperty(TemporalProperty):
    def prepare(self) -> None:
        super().prepare()
        self._require_plain(self.formula)
        self.footprint = None

    def _require_plain(self, formula: Formula) -> None:
        place = self._statement.node.place
        if isinstance(formula, Filter) and formula.states == Builtin("init") and formula.op in _OF_ONE_STATE:
            self._require_plain(formula.operand)
        elif isinstance(formula, Compound):
            for arg in formula.args:
                self._require_plain(arg)
        elif isinstance(formula, Measure) and not all(isinstance(each, Expr) for each in formula.operands):
            raise InputError('on a timed automaton, operators cannot be nested, nor read "init" or "deadlock"', place)
        elif not isinstance(formula, Measure | Expr):
            hint = "ask P of F, U or G, with a deadline or none; or R of F"
            raise InputError("on a timed automaton, this operator or filter is not supported", place, hint)

    def values(self, analysis: Analysis) -> StateValues:
        raise NotApplicable("the states of a timed automaton are not listed, so only the initial one has a value")

    def scheduler(self, analysis: Analysis) -> Any:
        raise NotApplicable("no scheduler is written for a timed automaton")
