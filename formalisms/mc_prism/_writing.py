"""Any guarded model as a PRISM file of one module."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mc import Analysis
from mc.expr import ZERO, Expr, Variable, show
from mc_guarded.flat import Command, Flat, Namespace, quotient
from mc_guarded.output import write_text

#: Of PRISM, of Storm, and of their properties.
_KEYWORDS = """A C E F G I P R S T U W X Pmax Pmin Rmax Rmin bool ceil clock const ctmc ctmdp double dtmc endinit
    endinvariant endmodule endobservables endplayer endrewards endsystem false filter floor formula func global init int
    invariant label log ma max mdp min mod module nondeterministic observable observables of player pomdp popta pow prob
    probabilistic pta rate rewards round smg stochastic system true""".split()  # noqa: SIM905
_FUNCTIONS = {"^": "pow", **{name: name for name in ("min", "max", "floor", "ceil", "mod", "log")}}


def write(analysis: Analysis, path: Path, options: Mapping[str, Any]) -> None:
    write_text(path, _Writer(Flat(analysis.model)).text())


class _Writer:
    def __init__(self, flat: Flat) -> None:
        self._flat, self._repeated, self._space = flat, flat.repeated(), Namespace(_KEYWORDS)
        self._written = {variable.expr: self._space.fresh(variable.name) for variable in flat.variables}
        own = {variable.name: variable.expr for variable in flat.variables}
        self._names = {self._space.fresh(name): e for name, e in flat.names.items() if own.get(name) is not e}
        self._is_automaton = flat.kind == "ma"  # there Storm gives a reward on [] to the delays too
        actions = dict.fromkeys(each.action for each in flat.commands if not (each.is_timed and self._is_automaton))
        self._actions = {a: self._space.fresh(a or "tau") if a or self._is_automaton else "" for a in actions}
        self._formulas: list[str] = []

    def text(self) -> str:
        flat, labels, rewards = self._flat, Namespace(["init", "deadlock"]), Namespace()
        lines = [f"formula {name} = {self._top(expr)};" for name, expr in self._names.items()]
        lines += ["", f"module {self._space.fresh('main')}", *map(self._declaration, flat.variables), ""]
        lines += [*map(self._command, flat.commands), "endmodule", ""]
        if isinstance(flat.initial, Expr):
            lines.append(f"init {self._top(flat.initial)} endinit")
        lines += (f'label "{labels.fresh(name)}" = {self._top(expr)};' for name, expr in flat.labels.items())
        for name, reward in flat.rewards.items():
            items = [f"[{self._actions[a]}] true : {self._top(x)};" for a, x in reward.actions if a in self._actions]
            items += [f"true : {self._top(reward.state)};"] * (reward.state is not ZERO or not items)
            title = f' "{rewards.fresh(name)}"' if name else ""
            lines += ["", f"rewards{title}", *(f"  {item}" for item in items), "endrewards"]
        return "\n".join([flat.kind, "", *self._formulas, *lines, ""])

    def _declaration(self, variable: Variable) -> str:
        initial = self._flat.initial
        span = f"[{variable.low}..{max(variable.high, variable.low + 1)}]" if variable.bounded else "int"
        start = "" if isinstance(initial, Expr) else f" init {show(initial[variable].value)}"
        return f"  {self._written[variable.expr]} : {'bool' if variable.boolean else span}{start};"

    def _command(self, command: Command) -> str:
        head = "<>" if command.is_timed and self._is_automaton else f"[{self._actions[command.action]}]"
        return f"  {head} {self._top(command.guard)} -> {' + '.join(self._updates(command))};"

    def _updates(self, command: Command) -> Iterator[str]:
        for weight, assignments in command.updates:
            changes = [f"({self._written[v.expr]}'={self._top(new)})" for v, new in assignments.items()]
            yield f"{self._operand(self._flat.basic(weight))} : {' & '.join(changes) or 'true'}"

    def _top(self, expr: Expr) -> str:
        expr = self._flat.basic(expr)
        return self._bare(expr) if expr.args and expr not in self._repeated else self._operand(expr)

    def _operand(self, expr: Expr) -> str:
        if expr in self._repeated and expr not in self._written:
            text = self._bare(expr)
            self._written[expr] = self._space.fresh(f"shared{len(self._formulas) + 1}")
            self._formulas.append(f"formula {self._written[expr]} = {text};")
        if expr in self._written:
            return self._written[expr]
        text = self._bare(expr)
        is_tight = expr.op in _FUNCTIONS or (expr.is_constant and text[0] != "-" and "/" not in text)
        return text if is_tight else f"({text})"

    def _bare(self, expr: Expr) -> str:
        if expr.is_constant:
            return "/".join(map(repr, quotient(expr.value))) if expr.type is float else show(expr.value)
        op, args = expr.op, [self._operand(arg) for arg in expr.args]
        if op == "real" or (op == "/" and expr.args[0].type is expr.args[1].type is int):
            return f"1.0 * {' / '.join(args)}"  # Storm gives a quotient of integers their type
        if op in _FUNCTIONS:
            return f"{_FUNCTIONS[op]}({', '.join(args)})"
        return "{} ? {} : {}".format(*args) if op == "?" else f"!{args[0]}" if op == "!" else f" {op} ".join(args)
