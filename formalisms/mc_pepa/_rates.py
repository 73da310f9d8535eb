"""The values of constants and rates."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from mc.errors import InputError, did_you_mean
from mc.expr import Expr, Value, Variable, apply, constant, parts, show
from mc.progress import warn
from mc.source import Place
from mc.syntax.expressions import Node
from mc.syntax.scope import Scope, constant_value
from mc_guarded.declarations import Definitions, MissingConstant
from mc_pepa.terms import IDLE_PROCESSES, PASSIVE_WORDS, TAU, Constant, Prefix, Script, names_in


class Rate(NamedTuple):
    """An active rate, or the weight of a passive one: as written, and as bound."""

    passive: bool
    node: Node
    value: Expr


class Rates(Scope):
    """Binds rates. A derivative's name becomes a stand-in for its population, until the components have variables.

    A constant may be given as an expression, to keep it symbolic.
    """

    mixes_types = True

    def __init__(self, script: Script, given: Mapping[str, Value | Expr]) -> None:
        self.script = script
        #: The derivatives that rates count, each with its stand-in and a place where it is used.
        self.populations: dict[str, tuple[Expr, Place | None]] = {}
        #: The constants that the system equation depends on, in the file's text.
        self.used: set[str] = set()
        self._given = given
        self._definitions = Definitions()
        self._rates: dict[Prefix, Rate] = {}

    def declaration(self, name: str) -> Constant | None:
        if name in self.script.processes:
            return None
        return self.script.constants.get(name) or self.script.commented.get(name)

    def leaf(self, node: Node) -> Expr:
        name = node.value
        if node.op == "fit":
            hint = 'give it a definition of its own: Busy = (serve, fit("law.json")).Idle;'
            raise InputError("a fitted law is the whole rate of one first activity of a definition", node.place, hint)
        if self._is_passive(node):
            hint = f"a passive rate is written in an activity, as {name}, w * {name} or {name} / w"
            raise InputError(f"the passive rate {name} cannot be used in this way", node.place, hint)
        if self.declaration(name):
            return self.constant(name, node.place)
        if name in self.script.processes or name in IDLE_PROCESSES:
            return self.populations.setdefault(name, (Variable(f"#{name}").expr, node.place))[0]
        raise InputError(f"undefined rate {name}", node.place, did_you_mean(name, self.script.constants))

    def constant(self, name: str, place: Place | None) -> Expr:
        declared = self.declaration(name)
        assert declared
        if name in self._given:
            return constant(self._given[name])
        if (value := declared.value) is None:
            raise MissingConstant(f"{name} has no value", declared.place, MissingConstant.of(name, None).hint)
        return self._definitions.resolve(name, place, lambda: self.bind(value))

    def rate(self, prefix: Prefix) -> Rate:
        if prefix not in self._rates:
            weight = self._weight(prefix.rate)
            if weight and prefix.action == TAU:
                raise InputError("tau cannot be passive, as nothing can cooperate on it", prefix.place)
            node = weight or prefix.rate
            self._note_uses(node)
            value = apply("real", self.number(node))
            if not any(part.op in ("variable", "observed") for part in parts([value])):
                self._check(prefix, constant_value(value, f"the rate of {prefix.action}", prefix.place))
            self._rates[prefix] = Rate(weight is not None, node, value)
        return self._rates[prefix]

    def size(self, node: Node) -> int:
        self._note_uses(node)
        size = self.integer(node, "the size of an array")
        if size < 0:
            raise InputError(f"the size of an array cannot be negative: {size}", node.place)
        return size

    @staticmethod
    def _check(prefix: Prefix, value: Value) -> None:
        if value == 0:
            warn(f"the rate of {prefix.action} is zero, so this activity never happens", prefix.place)
        elif not 0 < value < math.inf:
            cause = "negative" if value < 0 else "not finite (a division by zero?)"
            raise InputError(f"the rate of {prefix.action} is {cause}: {show(value)}", prefix.place)

    def _is_passive(self, node: Node) -> bool:
        return node.op == "name" and node.value in PASSIVE_WORDS and node.value not in self.script.constants

    def _weight(self, node: Node) -> Node | None:
        """Return the weight of a passive rate, or None for an active one."""
        if self._is_passive(node):
            return Node("literal", value=1, place=node.place)
        factors = node.args if node.op == "*" else node.args[:1] if node.op == "/" else ()
        for index, factor in enumerate(factors):
            if weight := self._weight(factor):
                return Node(node.op, (*node.args[:index], weight, *node.args[index + 1 :]), place=node.place)
        return None

    def _note_uses(self, node: Node) -> None:
        pending = list(names_in(node))
        while pending:
            name = pending.pop()
            if name not in self.used and (declared := self.declaration(name)):
                self.used.add(name)
                pending += names_in(declared.value) if declared.value else ()
                if name not in self.script.constants and name not in self._given:
                    warn(f"{name} is defined only in this comment, whose value is used", declared.place)
