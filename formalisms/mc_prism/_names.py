"""What the names of a PRISM program mean."""

from __future__ import annotations

from collections.abc import Mapping

from mc.errors import InputError, did_you_mean
from mc.expr import Expr, Value, Variable
from mc.source import Place
from mc.syntax.expressions import ExpressionBuilder, Node
from mc.syntax.inspection import tolerate
from mc.syntax.scope import Scope, constant_value
from mc_guarded.declarations import Definitions
from mc_prism._syntax import Program, VariableDeclaration

_LARGEST_BOUND = 2**62  # so that the width of a range fits in 64 bits


class Names(Scope):
    """Constants, formulas and variables, as seen from the top level or through a module's renaming."""

    def __init__(self, program: Program, given: Mapping[str, Value]) -> None:
        self._program = program
        self._given = given
        self._top = self
        self._definitions = Definitions()
        self._declared: dict[str, tuple[VariableDeclaration, Names]] = {}
        self._bound: dict[int, tuple[Node, Expr]] = {}
        self.renaming: Mapping[str, str] = {}
        for name in program.formulas.keys() & program.constants.keys():
            raise InputError(f"{name} is defined twice, as a constant and as a formula", program.constants[name].place)

    def renamed(self, renaming: Mapping[str, str]) -> Names:
        names = Names(self._program, self._given)
        names._top, names._declared, names.renaming = self._top, self._declared, renaming
        return names

    def declare(self, declaration: VariableDeclaration, place: Place) -> str:
        """Add a variable of this scope's module, and return its name."""
        name = self.renaming.get(declaration.name, declaration.name)
        if self._is_declared(name):
            raise InputError(f"{name} is defined twice", place)
        self._declared[name] = declaration, self
        return name

    def _is_declared(self, name: str) -> bool:
        return name in self._declared or name in self._program.constants or name in self._program.formulas

    @property
    def known(self) -> list[str]:
        return [*self._declared, *self._program.formulas, *self._program.constants]

    def bind(self, node: Node) -> Expr:
        """Repeated commands share their parts, which are bound once."""
        if not (known := self._bound.get(id(node))):
            known = self._bound[id(node)] = node, super().bind(self._with_function_renamed(node))
        return known[1]

    def _with_function_renamed(self, node: Node) -> Node:
        if node.spelling and node.spelling in self.renaming and not self._is_declared(node.spelling):
            function, functions = self.renaming[node.spelling], ExpressionBuilder.functions
            if function not in functions:
                message = f"the function {node.spelling} is renamed to {function}, which is not a function"
                raise InputError(message, node.place, did_you_mean(function, functions))
            return Node(functions[function], node.args, place=node.place)
        return node

    def leaf(self, node: Node) -> Expr:
        if node.op == "label":
            raise InputError(f'label "{node.value}" can be used in properties only', node.place)
        return self.meaning(node.value, node.place)

    def meaning(self, name: str, place: Place | None = None) -> Expr:
        formulas = self._program.formulas
        if name in formulas and name not in self.renaming:  # expanded first, so the renaming reaches inside
            return self._definitions.resolve(name, place, lambda: self.bind(formulas[name]))
        if self is not self._top:
            return self._top.meaning(self.renaming.get(name, name), place)
        if name in self._program.constants:
            return self._definitions.resolve(name, place, lambda: self._program.constants[name].bind(self, self._given))
        if name in self._declared:
            return self._definitions.resolve(name, place, lambda: self._variable(name).expr)
        raise InputError(f"unknown name {name}", place, did_you_mean(name, self.known))

    def _variable(self, name: str) -> Variable:
        declaration, scope = self._declared[name]
        if declaration.bounds is None:
            return Variable.flag(name) if declaration.boolean else Variable(name)
        low, high = (scope.integer(bound, f"a bound of {name}") for bound in declaration.bounds)
        if low > high:
            tolerate(InputError(f"the range of {name} is empty: {low}..{high}", declaration.place))
            high = low
        if max(-low, high) >= _LARGEST_BOUND:
            raise InputError(f"the range of {name} is too wide", declaration.place)
        return Variable(name, low, high)

    @property
    def clocks(self) -> dict[str, Place]:
        return {name: each.place for name, (each, _) in self._declared.items() if each.is_clock}

    def initial_value(self, name: str) -> int:
        declaration, scope = self._declared[name]
        variable: Variable = self.meaning(name).value
        if declaration.initial is None:
            return variable.low if declaration.bounds else 0
        what = f"the initial value of {name}"
        if variable.boolean:
            return int(constant_value(scope.condition(declaration.initial), what, declaration.initial.place))
        value = scope.integer(declaration.initial, what)
        if not variable.low <= value <= variable.high:
            message = f"{what} is {value}, out of its range {variable.low}..{variable.high}"
            tolerate(InputError(message, declaration.initial.place))
        return value
