"""JANI's expressions, and what their names mean."""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any

from mc.errors import InputError, McError, did_you_mean, flag
from mc.expr import (
    FALSE,
    INT_MAX,
    INT_MIN,
    TRUE,
    Expr,
    Value,
    Variable,
    all_of,
    apply,
    constant,
    if_else,
    indicator,
    show,
    undefined,
)
from mc.syntax.scope import constant_value
from mc_guarded.declarations import Definitions, MissingConstant, typed_constant
from mc_guarded.ranges import value_range

#: An expression may hold parts that are already bound.
Json = Any

BINARY = {"∨": "|", "∧": "&", "≠": "!=", "≤": "<=", "≥": ">=", "pow": "^", "%": "mod"} | {
    op: op for op in ("=", "<", ">", "+", "-", "*", "/", "log", "min", "max")
}
UNARY = {"¬": "!", "floor": "floor", "ceil": "ceil", "abs": "abs", "exp": "exp"}
NUMBERS = {"e": apply("exp", 1), "π": constant(math.pi)}
_KEEPING_INTEGERS = ("+", "-", "*", "pow", "min", "max", "abs", "ite")
_LONGEST_ARRAY = 10_000  # a limit, as each element becomes a variable
_OUTSIDE = undefined("the index of an array is out of range")
_TYPES = {"bool": bool, "int": int, "real": float}
_applied = lru_cache(maxsize=2**14)(apply)  # generated models repeat their tests and sums


@contextmanager
def inside(part: str) -> Iterator[None]:
    """Say where an error lies, as parsed JSON has no lines. A missing or ill-shaped field is such an error."""
    try:
        yield
    except McError as error:
        error.message = f"{part}: {error.message}"
        raise
    except KeyError as error:
        raise InputError(f"{part}: the field {error} is missing") from None
    except (TypeError, AttributeError, IndexError, ValueError) as error:
        raise InputError(f"{part}: a field has the wrong shape ({error})") from None


def type_of(declared: Json) -> type:
    base = declared
    if isinstance(declared, dict):
        base = declared["base" if declared["kind"] == "bounded" else "kind"]
    if base in ("clock", "continuous"):
        raise InputError(
            f"a {base} variable belongs to a timed or hybrid automaton, and is supported only as a clock of a pta"
        )
    if base not in _TYPES:
        raise InputError(f"the type {base} is not supported")
    return _TYPES[base]


def is_array(declared: Json) -> bool:
    return isinstance(declared["type"], dict) and declared["type"]["kind"] == "array"


def unless(fault: Expr, error: Expr, value: Expr) -> Expr:
    """Return `value`, but where `fault` holds the undefined integer `error`."""
    return value if fault is FALSE else if_else(fault, error.equals(0) if value.type is bool else error, value)


def replaced(json: Json, name: str, value: Json) -> Json:
    """Return an expression with `value` wherever `name` is free in it."""
    if isinstance(json, dict):
        kept = ("op", "var", "function", "constant", *["exp"] * (json.get("var") == name))
        return {key: each if key in kept else replaced(each, name, value) for key, each in json.items()}
    return [replaced(each, name, value) for each in json] if isinstance(json, list) else value if json == name else json


class Names:
    """Each name has a function that gives its meaning when it is first needed."""

    def __init__(self, meanings: ChainMap[str, Callable[[], Expr]], functions: Mapping[str, Json]) -> None:
        self.meanings, self._functions = meanings, functions
        #: The elements of each array. Those of a variable `a` are the names `a[0]`, `a[1]` and so on.
        self._arrays: ChainMap[str, Json] = ChainMap()
        self._calls: tuple[str, ...] = ()
        #: The parameters of the function whose body is being read. The functions that it calls do not see them.
        self._arguments: Mapping[str, Json] = {}
        #: What the calls within one outermost call have given, or nested functions would multiply the work.
        self._results: dict[tuple[object, ...], Json] = {}

    @classmethod
    def of_constants(cls, document: Json, given: Mapping[str, Value]) -> Names:
        names, definitions = cls(ChainMap(), {}).child(document.get("functions", ())), Definitions()

        def value(each: Json) -> Expr:
            name, kind = each["name"], type_of(each["type"])
            if name not in given and "value" not in each:
                raise MissingConstant(
                    f"constant {name} is undefined", hint=f"give it a value with {flag(f'--const {name}=...')}"
                )
            written = constant(given[name]) if name in given else names.bind(each["value"], real=kind is float)
            found = constant_value(written, f"constant {name}", None, symbolic=True)
            bounds = each["type"] if isinstance(each["type"], dict) else {}
            low, high = (bounds.get(f"{end}-bound") for end in ("lower", "upper"))
            if (low is not None and found < names.value(low, "a bound")) or (
                high is not None and found > names.value(high, "a bound")
            ):
                raise InputError(f"constant {name} is {show(found)}, out of the range of its type")
            return typed_constant(name, kind, found, None)

        for each in document.get("constants", ()):
            if is_array(each):
                names._arrays[each["name"]] = each["value"]
                continue
            names.define(each["name"], partial(definitions.resolve, each["name"], None, partial(value, each)))
        return names

    def child(self, functions: Json = (), values: Mapping[str, Expr] | None = None) -> Names:
        known: dict[str, Callable[[], Expr]] = {name: partial(constant, expr) for name, expr in (values or {}).items()}
        names = Names(self.meanings.new_child(known), {**self._functions, **{each["name"]: each for each in functions}})
        names._calls, names._arrays = self._calls, self._arrays.new_child()
        return names

    def scalars(self, declared: Json) -> Iterator[Json]:
        """Yield a variable's declaration; or for an array, which keeps its first length, one for each element."""
        if not is_array(declared):
            yield declared
            return
        name, values = declared["name"], self._elements(declared["initial-value"])
        self._arrays[name] = {"op": "av", "elements": [f"{name}[{index}]" for index in range(len(values))]}
        for element, value in zip(self._arrays[name]["elements"], values, strict=True):
            yield from self.scalars(
                {**declared, "name": element, "type": declared["type"]["base"], "initial-value": value}
            )

    def _elements(self, json: Json) -> list[Json]:
        if isinstance(json, str) and self._is_array(json):
            return self._elements(self._arguments.get(json) or self._arrays[json])
        if not isinstance(json, dict):
            raise InputError(f"{json} is not an array")
        op = json["op"]
        if op == "av":
            return json["elements"]
        if op == "ac":
            length = self.value(json["length"], "the length of an array")
            if not (isinstance(length, int) and 0 <= length <= _LONGEST_ARRAY):
                raise InputError(f"an array has from 0 to {_LONGEST_ARRAY:,} elements, not {show(length)}")
            return [replaced(json["exp"], json["var"], index) for index in range(length)]
        if op == "call":
            return self._elements(self._call(json["function"], json["args"]))
        if op not in ("ite", "aa"):
            raise InputError(f"the operator {op} gives no array")
        options = self._options(json)
        if len({len(self._elements(each)) for each in options}) != 1:
            raise InputError("arrays of different lengths can be chosen between only to read an element")
        return [{"op": "aa", "exp": json, "index": index} for index in range(len(self._elements(options[0])))]

    def _options(self, json: Json) -> list[Json]:
        """Return what an `ite` or an `aa` may yield."""
        if json["op"] == "ite":
            options, key = [json["else"], json["then"]], self.condition(json["if"])
        else:
            options, key = self._elements(json["exp"]), self.bind(json["index"])
        return [options[key.value]] if key.is_constant and 0 <= key.value < len(options) else options

    def _is_array(self, json: Json) -> bool:
        if isinstance(json, str):
            return isinstance(self._arguments[json], dict) if json in self._arguments else json in self._arrays
        op = json.get("op") if isinstance(json, dict) else None
        if op == "call":
            return is_array({"type": self._functions.get(json["function"], {}).get("type")})
        if op == "aa":
            return self._is_array(self._first(json))
        return self._is_array(json["then"]) if op == "ite" else op in ("av", "ac")

    def _first(self, json: Json) -> Json:
        """Return one of the values that an expression chooses between, which all have one type."""
        op = json.get("op") if isinstance(json, dict) else None
        if op == "aa":
            return self._first(self._elements(self._first(json["exp"]))[0])
        return self._first(json["then"]) if op == "ite" else json

    def _index(self, json: Json, length: int) -> tuple[Expr, Expr]:
        """Return an index, and the condition on which it is out of range."""
        index = self.bind(json)
        if index.type is not int:
            raise InputError("type error: the index of an array must be an integer")
        low, high = value_range(index)
        return index, FALSE if low >= 0 and high < length else (index < 0) | (index >= length)

    def _element(self, array: Json, position: Json, real: bool) -> Expr:
        """Rows may differ in length, so the index goes to each of the arrays that `array` chooses between."""
        op = array.get("op") if isinstance(array, dict) else None

        def within(each: Json) -> Json:
            return {"op": "aa", "exp": each, "index": position}

        if op in ("ite", "aa"):
            return self.bind(self._mapped(array, within), real=real)
        elements = self._elements(array)
        index, outside = self._index(position, len(elements))
        if index.is_constant and outside is FALSE:
            return self.bind(elements[index.value], real=real)
        *others, value = (self.bind(each, real=real) for each in elements)
        for number, other in enumerate(others):
            value = if_else(index.equals(number), other, value)
        return unless(outside, _OUTSIDE, value)

    def _mapped(self, json: Json, change: Callable[[Json], Json]) -> Json:
        """Return an expression with a change made to each array that it chooses between."""
        op = json.get("op") if isinstance(json, dict) else None
        if op == "ite":
            return {**json, **{part: self._mapped(json[part], change) for part in ("then", "else")}}
        if op != "aa":
            return change(json)

        def rows(array: Json) -> Json:
            return {"op": "av", "elements": [self._mapped(each, change) for each in self._elements(array)]}

        return {**json, "exp": self._mapped(json["exp"], rows)}

    def _places(self, ref: Json) -> list[tuple[str, Expr]]:
        """Return the names that a reference may mean, each with the condition under which it does."""
        if isinstance(ref, str):
            return [(ref, TRUE)]
        places = []
        for name, condition in self._places(ref["exp"]):
            elements = self._elements(name)
            index, outside = self._index(ref["index"], len(elements))
            index = unless(outside, _OUTSIDE, index)
            places += [(element, condition & index.equals(position)) for position, element in enumerate(elements)]
        return [place for place in places if place[1] is not FALSE]

    def assigned(self, ref: Json, value: Json) -> Iterator[tuple[str, Expr, Json]]:
        """Yield each scalar that an assignment may set, when it does, and to what."""
        for name, condition in self._places(ref):
            if name not in self._arrays:
                yield name, condition, value
                continue
            elements, values = self._elements(name), self._elements(value)
            if len(elements) != len(values):
                raise InputError(f"{name} has {len(elements)} elements, and cannot take an array of {len(values)}")
            for element, each in zip(elements, values, strict=True):
                yield from ((scalar, condition, part) for scalar, _, part in self.assigned(element, each))

    def written(self, ref: Json) -> list[str]:
        """Return the scalars that an assignment to a reference may set."""
        names = [name for name, _ in self._places(ref)]
        inner = [list(map(self.written, self._elements(name))) if name in self._arrays else [[name]] for name in names]
        return [scalar for lists in inner for each in lists for scalar in each]

    def define(self, name: str, meaning: Callable[[], Expr]) -> None:
        if name in self.meanings or not isinstance(name, str):
            raise InputError(f"{name} is defined twice, or is no name")
        self.meanings[name] = meaning

    def value(self, json: Json, what: str, *, real: bool = False) -> Value:
        return constant_value(self.bind(json, real=real), what, None)

    def condition(self, json: Json) -> Expr:
        return found if (found := self.bind(json)).type is bool else apply("&", True, found)

    def number(self, json: Json) -> Expr:
        return found if (found := self.bind(json, real=True)).type is not bool else apply("+", 0, found)

    def variable(self, declared: Json, name: str) -> Variable:
        kind = type_of(declared["type"])
        if kind is float:
            raise InputError(f"variable {name} is real and not transient, which is not supported")
        if kind is bool:
            return Variable.flag(name)
        bounds = declared["type"] if isinstance(declared["type"], dict) else {}
        low, high = (
            self.value(bounds.get(f"{end}-bound", default), "a bound")
            for end, default in (("lower", INT_MIN), ("upper", INT_MAX))
        )
        if not (-(2**62) < low <= high < 2**62 and low == int(low) and high == int(high)):
            raise InputError(f"the range of {name} is empty, too wide or not whole")
        return Variable(name, int(low), int(high))

    def bind(self, json: Json, *, real: bool = False) -> Expr:
        """Where a `real` may stand, a power of integers may be a fraction."""
        if isinstance(json, (int, float, Expr)) or type(json) is Fraction:
            return constant(json)
        if isinstance(json, str):
            if json in self._arguments:
                return self.bind(self._arguments[json])
            for scope in self.meanings.maps:
                if json in scope:
                    return scope[json]()
            raise InputError(f"unknown name {json}", hint=did_you_mean(json, self.meanings))
        if "constant" in json:
            return NUMBERS[json["constant"]]
        op, wants_real = json["op"], real
        real = op != "%" and (real or op not in _KEEPING_INTEGERS)
        if op in ("=", "≠") and self._is_array(json["left"]):
            ours, theirs = self._elements(json["left"]), self._elements(json["right"])
            pairs = (self.bind({"op": "=", "left": a, "right": b}) for a, b in zip(ours, theirs, strict=False))
            same = all_of([len(ours) == len(theirs), *pairs])
            return same if op == "=" else ~same
        if op in BINARY:
            left, right = self.bind(json["left"], real=real), self.bind(json["right"], real=real)
            if op == "pow" and real and not _is_natural(right):
                left = apply("real", left)
            return _applied(BINARY[op], left, right)
        if op in UNARY:
            return apply(UNARY[op], self.bind(json["exp"], real=real))
        if op == "⇒":
            return ~self.bind(json["left"]) | self.bind(json["right"])
        if op == "ite":
            return if_else(*(self.bind(json[part], real=real) for part in ("if", "then", "else")))
        if op == "sgn":
            x = self.bind(json["exp"], real=real)
            return indicator(x > 0) - indicator(x < 0)
        if op == "trc":
            x = self.bind(json["exp"], real=real)
            return if_else(x < 0, apply("ceil", x), apply("floor", x))
        if op == "aa":
            return self._element(json["exp"], json["index"], wants_real)
        if op == "nondet":
            raise InputError("a nondeterministic selection belongs in an assignment of an mdp or an ma")
        if op == "call":
            return self.bind(self._call(json["function"], json["args"]))
        raise InputError(f"the operator {op} is not supported here")

    def _call(self, name: str, args: list[Json]) -> Json:
        if name not in self._functions or name in self._calls:
            raise InputError(f"function {name} is unknown, or calls itself")
        function, body = self._functions[name], self.child()
        pairs = zip(function["parameters"], args, strict=True)
        body._calls = (*self._calls, name)
        body._arguments = {parameter["name"]: self._passed(arg, parameter, widen=True) for parameter, arg in pairs}
        body._results = self._results if self._calls else {}
        key = name, *(each if isinstance(each, Expr) else object() for each in body._arguments.values())
        if key not in body._results:
            body._results[key] = body._passed(function["body"], {"type": "int", **function}, widen=False)
        return body._results[key]

    def _passed(self, json: Json, declared: Json, *, widen: bool) -> Json:
        """Bind a value, or each element of an array, as it leaves this scope."""
        if is_array(declared):
            base = {"type": declared["type"]["base"]}
            return {"op": "av", "elements": [self._passed(each, base, widen=widen) for each in self._elements(json)]}
        real = type_of(declared["type"]) is float
        value = self.bind(json, real=real)
        return apply("real", value) if real and widen else value


def _is_natural(expr: Expr) -> bool:
    return (expr.is_constant and expr.value >= 0) or (expr.op == "variable" and expr.value.low >= 0)
