"""A JANI file's own properties, in PRISM's syntax."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

from mc.errors import InputError
from mc.expr import ZERO, Expr, indicator
from mc.model import Reward
from mc.progress import warn
from mc_jani._names import BINARY, UNARY, Json, Names, inside

_FILTERS = {"∀": "forall", "∃": "exists"} | {op: op for op in ("min", "max", "sum", "avg", "count", "argmin", "argmax")}
_FUNCTIONS = ("^", "mod", "log", "min", "max")


class Properties:
    """What PRISM's syntax cannot say becomes a name in `helpers` or in `rewards`.

    `amounts` has what each action assigns to each transient variable that is otherwise 0.
    """

    def __init__(
        self,
        declared: Iterable[Json],
        names: Names,
        amounts: Mapping[str, Sequence[tuple[str, Expr]]],
        continuous: bool,
    ) -> None:
        self._names, self._amounts, self._continuous = names, amounts, continuous
        self.helpers: dict[str, Json] = {}
        self.rewards: dict[str, tuple[Json, Sequence[str]]] = {}
        self.texts: dict[str, str] = {}
        for each in declared:
            try:
                with inside(f"property {each['name']} is left out"):
                    self.texts[str(each["name"])] = self._text(each["expression"])
            except InputError as error:
                warn(error.message)

    def helper(self, name: str) -> Expr | None:
        with inside("a property"):
            return self._names.bind(self.helpers[name]) if name in self.helpers else None

    def reward(self, name: str) -> Reward:
        json, accumulated = self.rewards[name]
        with inside("a property's reward"):
            value = self._names.bind(json)
        value = indicator(value) if value.type is bool else value
        by_edges = isinstance(json, str) and json in self._amounts
        by_state = "time" in accumulated or "exit" in accumulated or not by_edges
        return Reward(
            value if by_state else ZERO, tuple(self._amounts[json]) if by_edges and "steps" in accumulated else ()
        )

    def _reward(self, json: Json, accumulated: Sequence[str]) -> str:
        by_edges = isinstance(json, str) and json in self._amounts
        if self._continuous and ("exit" in accumulated or ("steps" in accumulated and not by_edges)):
            raise InputError("a reward for each jump of a CTMC, whatever its edge, is not supported")
        if "steps" in accumulated and not (by_edges or isinstance(json, int | Fraction)):
            raise InputError("only a number, or a transient variable that starts at 0, can be accumulated by steps")
        self.rewards[name := f"property {len(self.rewards) + 1}"] = json, accumulated
        return f'R{{"{name}"}}=?'

    def _text(self, json: Json) -> str:
        if isinstance(json, bool | int | Fraction):
            return f"({str(json).lower()})" if isinstance(json, Fraction) else str(json).lower()
        op = json.get("op", "") if isinstance(json, dict) else ""
        if op in ("initial", "deadlock"):
            return '"init"' if op == "initial" else '"deadlock"'
        if op == "filter":
            values, states = self._text(json["values"]), self._text(json["states"])
            if json["fun"] == "values":
                return values if states == '"init"' else f"filter(printall, {values}, {states})"
            return f"filter({_FILTERS[json['fun']]}, {values}, {states})"
        if op in ("Pmin", "Pmax"):
            return f"P=? [ {self._path(json['exp'])} ]"
        if op in ("Smin", "Smax"):
            return f"{self._reward(json['exp'], json.get('accumulate', ['time']))} [ S ]"
        if op in ("Emin", "Emax"):
            return self._expectation(json)
        if op in BINARY or op == "⇒":
            spelling, left, right = BINARY.get(op, "=>"), self._text(json["left"]), self._text(json["right"])
            return (
                f"{spelling.replace('^', 'pow')}({left}, {right})"
                if spelling in _FUNCTIONS
                else f"({left} {spelling} {right})"
            )
        if op in UNARY:
            return f"({UNARY[op]}({self._text(json['exp'])}))"
        if isinstance(json, str) and json.isidentifier():
            return json
        self.helpers[name := f"_expression{len(self.helpers) + 1}"] = json
        return name

    def _path(self, json: Json) -> str:
        if "reward-bounds" in json or ("step-bounds" in json and self._continuous):
            raise InputError("a bound on rewards, or on the jumps of a CTMC, is not supported")
        bounds = json.get("time-bounds") or json.get("step-bounds") or {}
        ends = {
            end: self._text(bounds[end]) + shift * bool(bounds.get(f"{end}-exclusive") and not self._continuous)
            for end, shift in (("lower", "+1"), ("upper", "-1"))
            if end in bounds
        }
        window = (
            f"[{ends.get('lower', 0)},{ends['upper']}]" if "upper" in ends else f">=({ends['lower']})" if ends else ""
        )
        if json["op"] in ("F", "G"):
            return f"{json['op']}{window} {self._text(json['exp'])}"
        if json["op"] not in ("U", "W", "R"):
            raise InputError(f"the path operator {json['op']} is not supported")
        return f"{self._text(json['left'])} {json['op']}{window} {self._text(json['right'])}"

    def _expectation(self, json: Json) -> str:
        if "reward-instants" in json or ("step-instant" in json and self._continuous):
            raise InputError("an instant of a reward, or a number of jumps of a CTMC, is not supported")
        accumulated, instant = json.get("accumulate"), json.get("time-instant", json.get("step-instant"))
        if (instant is not None and "reach" in json) or (instant is None and not accumulated):
            raise InputError("this combination of accumulate, reach and an instant is not supported")
        operator = self._reward(json["exp"], accumulated or ["time"])
        if instant is not None:
            return f"{operator} [ {'C<=' if accumulated else 'I='}{self._text(instant)} ]"
        return f"{operator} [ F {self._text(json['reach'])} ]" if "reach" in json else f"{operator} [ C ]"
