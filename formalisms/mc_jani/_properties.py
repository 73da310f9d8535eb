"""A JANI file's own properties, in PRISM's syntax."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction

from mc.errors import InputError
from mc.expr import Expr, Value
from mc.progress import warn
from mc_guarded.declarations import MissingConstant
from mc_jani._names import BINARY, UNARY, Json, Names, inside

_FILTERS = {"∀": "forall", "∃": "exists"} | {op: op for op in ("min", "max", "sum", "avg", "count", "argmin", "argmax")}
_FIELDS = {
    "filter": "fun values states",
    **dict.fromkeys(["Pmin", "Pmax", "∃", "∀"], "exp"),
    **dict.fromkeys(["Smin", "Smax"], "exp accumulate"),
    **dict.fromkeys(["Emin", "Emax"], "exp accumulate reach step-instant time-instant reward-instants"),
}
_LABELS = {"initial": "init", "deadlock": "deadlock"}
_FUNCTIONS = ("^", "mod", "log", "min", "max")
_BOUNDS = ("time-bounds", "step-bounds", "reward-bounds")
#: Names that would be read as operators.
_WORDS = (*"FGXUWR", "true", "false")
#: Beside JANI's ways to accumulate: the value in a state, for each unit of time or each step.
IN_STATES = "in states"
_CONNECTIVES = {"∧": "&", "∨": "|", "⇒": "=>"}


def _is_path(json: Json) -> bool:
    op = json.get("op") if isinstance(json, dict) else None
    is_joined = op in ("¬", *_CONNECTIVES) and any(map(_is_path, json.values()))
    return is_joined or op in ("X", "F", "G", "U", "W", "R")


def _has_operator(json: Json) -> bool:
    """Say whether an expression holds more than the model's own operators."""
    is_object = isinstance(json, dict)
    return is_object and (json.get("op") in (*_FIELDS, *_LABELS) or any(map(_has_operator, json.values())))


class Properties:
    """What PRISM's syntax cannot say becomes a name in `helpers` or in `rewards`.

    A property that mc cannot express is left out with a warning, so that it does not stop the others.
    """

    def __init__(
        self, declared: Sequence[Json], names: Names, continuous: bool, choosing: bool, starts_once: bool
    ) -> None:
        """A model that `starts_once` has a single initial state."""
        self._starts_once = starts_once
        self._names, self._continuous, self._choosing = names, continuous, choosing
        taken = {*names.meanings, *(each["name"] for each in declared)}
        self._builtins = {op: f'"{"#" * (name in taken)}{name}"' for op, name in _LABELS.items()}
        self.helpers: dict[str, Json] = {}
        #: Each one's expression, and what it accumulates, if it says.
        self.rewards: dict[str, tuple[Json, Sequence[str] | None]] = {}
        self.texts: dict[str, str] = {}
        for each in declared:
            try:
                with inside(f"property {each['name']} is left out"):
                    if each["name"] in self.texts:
                        raise InputError("an earlier one has its name")
                    self.texts[str(each["name"])] = self._text(each["expression"])
            except InputError as error:
                warn(error.message)

    def helper(self, name: str) -> Expr | None:
        with inside("a property"):
            return self._names.bind(self.helpers[name], real=True) if name in self.helpers else None

    def _checked(self, json: Json) -> Json:
        with suppress(MissingConstant):  # the user may still give it
            self._names.bind(json, real=True)
        return json

    def _optimum(self, op: str) -> str:
        return op[1:] if self._choosing else ""

    def _reward(self, op: str, json: Json, accumulated: Sequence[str] | None) -> str:
        return f'R{{"{self._structure(json, accumulated)}"}}{self._optimum(op)}=?'

    def _structure(self, json: Json, accumulated: Sequence[str] | None) -> str:
        if unknown := set(accumulated or ()) - {"steps", "time", "exit", IN_STATES}:
            raise InputError(f"accumulating {unknown.pop()} is not supported")
        self.rewards[name := f"property {len(self.rewards) + 1}"] = self._checked(json), accumulated
        return name

    def _text(self, json: Json) -> str:
        if isinstance(json, bool | int | Fraction):
            return f"({str(json).lower()})" if isinstance(json, Fraction) else str(json).lower()
        op = json.get("op", "") if isinstance(json, dict) else ""
        if op in _FIELDS and (unknown := json.keys() - {"op", "comment", *_FIELDS[op].split()}):
            raise InputError(f"the field {min(unknown)} of {op} is not supported")
        if op == "Multi":
            raise InputError("several objectives at once are not supported")
        if op in _LABELS:
            return self._builtins[op]
        if op == "filter":
            values, states = self._text(json["values"]), self._text(json["states"])
            if self._starts_once and states == self._builtins["initial"] and json["fun"] in ("min", "max", "∀", "∃"):
                return values
            if json["fun"] == "values":
                return values if states == self._builtins["initial"] else f"filter(printall, {values}, {states})"
            return f"filter({_FILTERS[json['fun']]}, {values}, {states})"
        if op in ("Pmin", "Pmax"):
            return f"P{self._optimum(op)}=? [ {self._path(json['exp'])} ]"
        if op in ("∃", "∀"):
            if _is_path(json["exp"]) and (
                "reward-bounds" in json["exp"] or (self._continuous and "time-bounds" in json["exp"])
            ):
                raise InputError(f"a bound on real time or on a reward under {op} is not supported")
            return f"{'E' if op == '∃' else 'A'} [ {self._path(json['exp'])} ]"
        if op in ("Smin", "Smax") and _has_operator(json["exp"]) and not json.get("accumulate"):
            return f"S{self._optimum(op)}=? [ {self._text(json['exp'])} ]"
        if op in ("Smin", "Smax"):
            return f"{self._reward(op, json['exp'], json.get('accumulate') or None)} [ S ]"
        if op in ("Emin", "Emax"):
            return self._expectation(json)
        if op == "ite" and _has_operator(json):
            return "({} ? {} : {})".format(*(self._text(json[part]) for part in ("if", "then", "else")))
        if (op in BINARY or op == "⇒") and (op not in ("pow", "%") or _has_operator(json)):
            spelling, left, right = BINARY.get(op, "=>"), self._text(json["left"]), self._text(json["right"])
            return (
                f"{spelling.replace('^', 'pow')}({left}, {right})"
                if spelling in _FUNCTIONS
                else f"({left} {spelling} {right})"
            )
        if op in UNARY:
            return f"({UNARY[op]}({self._text(json['exp'])}))"
        if isinstance(json, str) and json.isidentifier() and json not in _WORDS:
            return self._checked(json)
        self.helpers[name := f"_expression{len(self.helpers) + 1}"] = self._checked(json)
        return name

    def _formula(self, json: Json) -> str:
        """Write an operand of a path, which may be a path."""
        return f"({self._path(json)})" if _is_path(json) else self._text(json)

    def _path(self, json: Json) -> str:
        if not _is_path(json):
            return self._text(json)
        op = json["op"]
        if op == "¬":
            return f"!{self._formula(json['exp'])}"
        if op in _CONNECTIVES:
            return f"{self._formula(json['left'])} {_CONNECTIVES[op]} {self._formula(json['right'])}"
        if unknown := json.keys() - {"op", "comment", "exp", "left", "right", *_BOUNDS}:
            raise InputError(f"the field {min(unknown)} of a path is not supported")
        if any(
            self._is_empty(json[key], key == "step-bounds" or not self._continuous)
            for key in _BOUNDS[:2]
            if key in json
        ):
            if op == "W":
                raise InputError("W with an empty interval is not supported")
            return "G true" if op in ("G", "R") else "F false"
        is_plain = not json.get("reward-bounds") and not (
            "step-bounds" in json and (self._continuous or "time-bounds" in json)
        )
        window = self._window(json) if is_plain else self._budgets(json)
        if op in ("F", "G", "X"):
            return f"{op}{window} {self._formula(json['exp'])}"
        return f"{self._formula(json['left'])} {op}{window} {self._formula(json['right'])}"

    def _end(self, bounds: Json, end: str, default: float) -> Value:
        with suppress(MissingConstant):  # it is reported if this property is asked for
            return self._names.value(bounds[end], "a bound", real=True) if end in bounds else default
        return math.nan

    def _is_empty(self, bounds: Json, counts: bool) -> bool:
        length = self._end(bounds, "upper", math.inf) - self._end(bounds, "lower", 0)
        open_ends = sum(bool(bounds.get(f"{end}-exclusive")) for end in ("lower", "upper"))
        return length < open_ends * counts or (length == 0 and open_ends > 0)

    def _budgets(self, json: Json) -> str:
        named = [(word, json[key]) for word, key in (("time", "time-bounds"), ("steps", "step-bounds")) if key in json]
        for each in json.get("reward-bounds", ()):
            if not each["accumulate"]:
                raise InputError("a bound on a reward must accumulate something")
            named.append((f'rew{{"{self._structure(each["exp"], each["accumulate"])}"}}', each["bounds"]))
        ends = [
            f"{word}{relation}{'' if bounds.get(f'{end}-exclusive') else '='}({self._text(bounds[end])})"
            for word, bounds in named
            for end, relation in (("lower", ">"), ("upper", "<"))
            if end in bounds
        ]
        return f"^{{{', '.join(ends)}}}" if ends else ""

    def _window(self, json: Json) -> str:
        bounds = json.get("time-bounds") or json.get("step-bounds") or {}
        ends = {
            end: self._text(bounds[end]) + shift * bool(bounds.get(f"{end}-exclusive") and not self._continuous)
            for end, shift in (("lower", "+1"), ("upper", "-1"))
            if end in bounds
        }
        window = (
            f"[{ends.get('lower', 0)},{ends['upper']}]" if "upper" in ends else f">=({ends['lower']})" if ends else ""
        )
        if self._continuous and bounds.get("upper-exclusive") and "upper" in ends and not self._end(bounds, "lower", 0):
            window = f"<({ends['upper']})"
        if self._continuous and bounds.get("lower-exclusive") and "lower" in ends:  # which matters only at time 0
            if "upper" in ends and self._end(bounds, "lower", 0) == 0:
                raise InputError("a time interval that is open at 0, and has an end, is not supported")
            window = window.replace(">=", ">", 1) if "upper" not in ends else window
        return window

    def _expectation(self, json: Json) -> str:
        if "reward-instants" in json or ("step-instant" in json and self._continuous):
            raise InputError("an instant of a reward, or a number of jumps of a CTMC, is not supported")
        accumulated, instant = json.get("accumulate"), json.get("time-instant", json.get("step-instant"))
        if (instant is not None and "reach" in json) or (instant is None and not accumulated):
            raise InputError("this combination of accumulate, reach and an instant is not supported")
        is_fixed = accumulated == ["exit"] or (accumulated == ["steps"] and isinstance(json["exp"], int | Fraction))
        if is_fixed and "reach" in json and not self._continuous:  # cheaper, and a deadlock makes either infinite
            accumulated = [IN_STATES]
        operator = self._reward(json["op"], json["exp"], accumulated or [IN_STATES])
        if instant is not None:
            return f"{operator} [ {'C<=' if accumulated else 'I='}{self._text(instant)} ]"
        return f"{operator} [ F {self._text(json['reach'])} ]" if "reach" in json else f"{operator} [ C ]"
