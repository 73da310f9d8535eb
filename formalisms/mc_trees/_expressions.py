"""Open-PSA's expressions, which give an event's probability at the mission time."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import reduce
from itertools import count
from typing import Any

from mc import InputError
from mc.errors import did_you_mean
from mc.expr import ONE, Expr, Value, Variable, apply, constant, if_else, parts, show, substitute
from mc.syntax.scope import constant_value
from mc.syntax.tokens import NUMBER, number
from mc_guarded.declarations import Definitions
from mc_guarded.xml import Element
from mc_trees._deviates import DEVIATES, deviate
from mc_trees.tree import Aging, Curve, Event, Stages

#: Stands for the mission time until a constant takes its place.
_MISSION = Variable("mission time").expr
_TIME = apply("real", _MISSION)
_ARITHMETIC = {"add": "+", "sub": "-", "mul": "*", "div": "/", "min": "min", "max": "max"}
_FUNCTIONS = {"neg": 1, "exp": 1, "log": 1, "pow": 2}
#: The laws, with their numbers of arguments. The last is the time.
_LAWS = {"exponential": (2,), "GLM": (4,), "Weibull": (4,), "periodic-test": (4, 5)}
_MOST_TESTS = 10**9


def content(element: Element) -> list[Element]:
    return [each for each in element.children if each.tag not in ("label", "attributes")]


def held(expr: Expr) -> Any:
    """Return a constant's value. What reads an uncertain constant stays an expression."""
    return expr.value if expr.is_constant else expr


def is_probability(expr: Expr) -> bool:
    return not expr.is_constant or 0 <= expr.value <= 1


def refusal(element: Element, owner: str | None = None) -> InputError:
    return InputError(f"<{element.tag}>{f' in {owner}' if owner else ''} is not supported", element.place)


class Expressions:
    def __init__(self, parameters: Sequence[Element], given: Mapping[str, Value]) -> None:
        self._given, self._resolved, self._parameters = given, Definitions(), dict[str, Element]()
        for each in parameters:
            if self._parameters.setdefault(each.need("name"), each) is not each or len(content(each)) != 1:
                raise InputError(f"parameter {each.get('name')} needs one definition, of one expression", each.place)
        self.constants, self.deviates = dict[str, Value](), dict[str, tuple[str, list[float]]]()
        self._named: dict[int, str] = {}
        values = {name: self._parameter(name, each) for name, each in self._parameters.items()}
        self.constants |= {name: each.value for name, each in values.items() if each.is_constant}

    def _parameter(self, name: str, at: Element) -> Expr:
        if name not in self._parameters:
            raise InputError(f"parameter {name} is not defined", at.place, did_you_mean(name, self._parameters))
        if name in self._given:
            return apply("real", self._given[name])
        return self._resolved.resolve(name, at.place, lambda: self._bind(content(self._parameters[name])[0], name))

    def number(self, element: Element, owner: str) -> Expr:
        what = f"<{element.tag}> in {owner}"
        return constant(constant_value(self._bind(element, owner), what, element.place, symbolic=True))

    def _bind(self, element: Element, owner: str) -> Expr:
        tag = element.tag
        if tag in ("float", "int"):
            if not re.fullmatch(f"[-+]?{NUMBER}", text := element.need("value")):
                raise InputError(f"the value in {owner} is no number: {text}", element.place)
            return apply("real", number(text, element.place))
        if tag in ("parameter", "system-mission-time"):
            return self._parameter(element.need("name"), element) if tag == "parameter" else _TIME
        if tag in DEVIATES:
            return self._deviate(element, owner)
        if tag not in (*_ARITHMETIC, *_FUNCTIONS, *_LAWS):
            raise refusal(element, owner)
        args = [self._bind(each, owner) for each in content(element)]
        if len(args) not in _LAWS.get(tag, [_FUNCTIONS.get(tag, len(args) or 1)]):
            raise InputError(f"<{tag}> with {len(args)} arguments, in {owner}, is not supported", element.place)
        if tag in _ARITHMETIC:
            return reduce(lambda a, b: apply(_ARITHMETIC[tag], a, b), args)
        if tag in _FUNCTIONS:
            return -args[0] if tag == "neg" else apply({"log": "ln", "pow": "^"}.get(tag, tag), *args)
        what = f"an argument of <{tag}> in {owner}"
        values = [constant_value(each, what, element.place, symbolic=tag != "Weibull") for each in args[:-1]]
        values = [1 if isinstance(each, Expr) else each for each in values]  # an uncertain one is checked at its ends
        positive = {"Weibull": values[:2], "periodic-test": values[-2:-1]}.get(tag, [])
        if min(values) < 0 or 0 in positive or (tag == "GLM" and values[0] > 1):
            listed = ", ".join(map(show, values))
            raise InputError(f"<{tag}> in {owner} has a negative or impossible argument: {listed}", element.place)
        return _probability(tag, args[:-1], args[-1])

    def _deviate(self, element: Element, owner: str) -> Expr:
        """It is a constant, which has its mean unless it is given. A parameter that is just one lends it its name."""
        args = [part for each in content(element) for part in (content(each) if each.tag == "bin" else [each])]
        if any(map(self._is_random, args)):
            raise InputError(f"an argument of <{element.tag}> in {owner} is random itself", element.place)
        what = f"an argument of <{element.tag}> in {owner}"
        values = [constant_value(self._bind(each, owner), what, element.place) for each in args]
        mean, family, numbers = deviate(element, values, owner)
        if id(element) not in self._named:
            is_whole = owner in self._parameters and content(self._parameters[owner])[0] is element
            taken = {*self._parameters, *self.deviates}
            names = (f"{owner}_{number}" for number in count(1))
            self._named[id(element)] = owner if is_whole else next(name for name in names if name not in taken)
        name = self._named[id(element)]
        self.deviates[name], self.constants[name] = (family, numbers), self._given.get(name, mean.value)
        return apply("real", self.constants[name])

    def _is_random(self, element: Element) -> bool:
        if element.tag == "parameter" and element.get("name") in self._parameters:
            self._parameter(element.get("name"), element)  # refuses a cycle
            element = self._parameters[element.get("name")]
        return element.tag in DEVIATES or any(map(self._is_random, content(element)))

    def event(self, element: Element, name: str) -> Event:
        """An event gets a process where its expression is the law of one, and otherwise only its probabilities."""
        whole, place = self._bind(element, name), element.place
        while element.tag == "parameter" and element.get("name") not in self._given:
            element = content(self._parameters[element.get("name")])[0]
        if _MISSION not in parts([whole]):
            return Event(Stages(initially=held(_checked(whole, name, element))), place)
        args = [self._bind(each, name) for each in content(element)]
        tag, values = element.tag if args[-1:] == [_TIME] else "", [held(each) for each in args[:-1]]
        if tag == "exponential":
            return Event(Stages(values[0]), place)
        if tag == "GLM":
            return Event(Stages(values[1], initially=values[0]), place, repair=values[2])
        if tag == "Weibull" and not values[2]:
            return Event(Aging("weibull", (values[1], values[0])), place)

        def at(time: Fraction) -> Expr:
            return _checked(substitute(whole, {_MISSION: constant(time)}), name, element)

        return Event(Curve(at, tag == "Weibull", f"the <{element.tag}> of {name}"), place)

    def share_of(self, event: Event, share: Expr) -> Event:
        """Return an event whose probability is always so much of another's."""
        if isinstance(event.law, Stages) and not (event.law.rate or event.repair):
            return replace(event, law=Stages(initially=held(share * event.law.initially)))
        return replace(event, share=held(share))


def _checked(expr: Expr, name: str, element: Element) -> Expr:
    value = constant_value(expr, f"the probability of {name}", element.place, symbolic=True)
    if not is_probability(constant(value)):
        raise InputError(f"the probability of {name} must be from 0 to 1, and is {show(value)}", element.place)
    return constant(value)


def _probability(law: str, args: Sequence[Expr], time: Expr) -> Expr:
    def survival(rate: Expr, span: Expr) -> Expr:
        return apply("exp", -rate * span)

    if law == "exponential":
        return 1 - survival(args[0], time)
    if law == "GLM":
        start, failure, repair = args
        limit = failure / (failure + repair) if held(failure + repair) else start
        return limit + (start - limit) * survival(failure + repair, time)
    if law == "Weibull":
        scale, shape, delay = args
        return 1 - apply("exp", -apply("^", apply("max", time - delay, 0) / scale, shape))
    rate, period, first = args[0], *args[-2:]
    tests = apply("min", apply("max", apply("ceil", (time - first) / period), 0), _MOST_TESTS)
    since = if_else(tests > 0, time - first - (tests - 1) * period, time)
    if len(args) == 3:
        return 1 - survival(rate, since)
    repair = args[1]

    def up_after(up: Expr, span: Expr) -> Expr:
        """From a test that finds it up with some probability, and else starts its repair."""
        gap = repair - rate
        mended = (survival(rate, span) - survival(repair, span)) / gap if held(gap) else span * survival(rate, span)
        return up * survival(rate, span) + (1 - up) * repair * mended

    # From one test to the next, the probability of being up goes through the affine map x ↦ offset + slope · x.
    offset = up_after(1 - ONE, period)
    slope = up_after(ONE, period) - offset
    fixed = offset / (1 - slope) if held(rate) else ONE
    up = fixed + (survival(rate, first) - fixed) * apply("^", slope, apply("max", tests - 1, 0))
    return 1 - if_else(tests > 0, up_after(up, since), survival(rate, time))
