"""Any guarded model as a JANI file of one automaton. Labels and rewards become transient variables."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mc import Analysis
from mc.expr import INT_MAX, INT_MIN, ONE, ZERO, Expr, Variable, total
from mc_guarded.flat import Command, Flat, Namespace, quotient
from mc_guarded.output import write_text

_OPERATORS = {"^": "pow", "mod": "%", "!=": "≠", "<=": "≤", ">=": "≥", "!": "¬", "&": "∧", "|": "∨"}
_TYPES = {bool: "bool", int: "int", float: "real"}
_TRANSIENT = {bool: False, int: 0, float: 0.0}


def write(analysis: Analysis, path: Path, options: Mapping[str, Any]) -> None:
    document = _Writer(Flat(analysis.model)).document(path.stem)
    write_text(path, json.dumps(document, ensure_ascii=False) + "\n")


class _Writer:
    def __init__(self, flat: Flat) -> None:
        self._flat, self._repeated, self._space = flat, flat.repeated(), Namespace(["init", "deadlock"])
        self._written: dict[Expr, Any] = {v.expr: self._space.fresh(v.name) for v in flat.variables}
        #: The type of each transient variable, and its value in a state.
        self._transients = {self._space.fresh(name): (expr.type, expr) for name, expr in flat.labels.items()}
        self._earned: defaultdict[str, defaultdict[str, list[Expr]]] = defaultdict(lambda: defaultdict(list))
        for name, reward in flat.rewards.items():
            variable = self._space.fresh(name or "reward")
            self._transients[variable] = float, reward.state
            for action, amount in reward.actions:
                self._earned[action][variable].append(amount)
        known = {v.name: v.expr for v in flat.variables}
        self._names = {self._space.fresh(n): e for n, e in flat.names.items() if known.get(n) is not e}
        self._transients |= {name: (e.type, e) for name, e in self._names.items() if not e.is_constant}
        actions = Namespace()
        self._actions = {a: actions.fresh(a) for a in dict.fromkeys(c.action for c in flat.commands) if a}
        self._functions: list[dict[str, Any]] = []

    def document(self, name: str) -> dict[str, Any]:
        flat = self._flat
        values = [{"ref": n, "value": self._top(e)} for n, (_, e) in self._transients.items() if e is not ZERO]
        automaton = {
            "name": "main",
            "locations": [{"name": "l", "transient-values": values}],
            "initial-locations": ["l"],
            "edges": list(map(self._edge, flat.commands)),
        }
        transients = [
            {"name": n, "type": _TYPES[kind], "transient": True, "initial-value": _TRANSIENT[kind]}
            for n, (kind, _) in self._transients.items()
        ]
        return {
            "jani-version": 1,
            "name": name,
            "type": flat.kind,
            "features": ["derived-operators", "functions"],
            "actions": [{"name": action} for action in self._actions.values()],
            "constants": [
                {"name": n, "type": _TYPES[e.type], "value": self._top(e)}
                for n, e in self._names.items()
                if e.is_constant
            ],
            "variables": [*map(self._declaration, flat.variables), *transients],
            "restrict-initial": {"exp": self._top(flat.initial) if isinstance(flat.initial, Expr) else True},
            "functions": self._functions,
            "automata": [automaton],
            "system": {
                "elements": [{"automaton": "main"}],
                "syncs": [{"synchronise": [action], "result": action} for action in self._actions.values()],
            },
            "properties": [],
        }

    def _declaration(self, variable: Variable) -> dict[str, Any]:
        bounds = {"lower-bound": variable.low} if variable.low > INT_MIN else {}
        bounds |= {"upper-bound": variable.high} if variable.high < INT_MAX else {}
        kind = "bool" if variable.boolean else {"kind": "bounded", "base": "int", **bounds} if bounds else "int"
        initial = self._flat.initial
        start = {} if isinstance(initial, Expr) else {"initial-value": initial[variable].value}
        return {"name": self._written[variable.expr], "type": kind, **start}

    def _edge(self, command: Command) -> dict[str, Any]:
        edge: dict[str, Any] = {"location": "l", "guard": {"exp": self._top(command.guard)}, "destinations": []}
        if command.action:
            edge["action"] = self._actions[command.action]
        if command.is_timed:
            edge["rate"] = {"exp": self._inline(self._flat.basic(command.updates[0].weight))}
        earned = [{"ref": n, "value": self._top(total(xs))} for n, xs in self._earned[command.action].items()]
        if command.is_timed and self._flat.kind == "ma":
            earned = []
        for weight, assignments in command.updates:
            changes = [{"ref": self._written[v.expr], "value": self._top(new)} for v, new in assignments.items()]
            chance = {"exp": self._top(ONE if command.is_timed else weight)}
            edge["destinations"].append({"location": "l", "probability": chance, "assignments": changes + earned})
        return edge

    def _top(self, expr: Expr) -> Any:
        return self._json(self._flat.basic(expr))

    def _inline(self, expr: Expr) -> Any:
        """Storm cannot read a call in a rate."""
        return self._bare(expr, self._inline) if expr.args else self._json(expr)

    def _json(self, expr: Expr) -> Any:
        if expr not in self._written:
            body = self._bare(expr, self._json)
            if expr in self._repeated:
                name = self._space.fresh(f"shared{len(self._functions) + 1}")
                self._functions.append({"name": name, "type": _TYPES[expr.type], "parameters": [], "body": body})
                body = {"op": "call", "function": name, "args": []}
            self._written[expr] = body
        return self._written[expr]

    def _bare(self, expr: Expr, operand: Callable[[Expr], Any]) -> Any:
        if expr.is_constant:
            return _paired("/", quotient(expr.value)) if expr.type is float else expr.value
        op, args = _OPERATORS.get(expr.op, expr.op), list(map(operand, expr.args))
        if op == "?":
            return {"op": "ite", **dict(zip(("if", "then", "else"), args, strict=True))}
        if op == "real" or (op == "/" and expr.args[0].type is expr.args[1].type is int):
            return _paired("/", [_paired("*", [1.0, args[0]]), *args[1:]])  # Storm may divide integers as integers
        return {"op": op, "exp": args[0]} if op in ("¬", "floor", "ceil") else _paired(op, args)


def _paired(op: str, args: Sequence[Any]) -> Any:
    """JANI's operators take two operands. A balanced tree stays shallow."""
    if len(args) == 1:
        return args[0]
    return {"op": op, "left": _paired(op, args[: len(args) // 2]), "right": _paired(op, args[len(args) // 2 :])}
