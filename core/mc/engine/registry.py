"""Finding the installed plugins. The built-in ones are found like any other: by entry point."""

from __future__ import annotations

from collections.abc import Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, TypeVar

import pluggy

from mc import hookspecs
from mc.errors import InputError, did_you_mean
from mc.plugin import Builder, Component, Exporter, Formalism, Logic, Operator, Reducer, Solver
from mc.progress import warn

C = TypeVar("C", bound=Component)

KINDS: dict[str, type[Component]] = {
    "formalisms": Formalism, "builders": Builder, "logics": Logic, "operators": Operator,
    "reducers": Reducer, "solvers": Solver, "exporters": Exporter,
}  # fmt: skip


def _new_manager() -> pluggy.PluginManager:
    manager = pluggy.PluginManager("mc")
    manager.add_hookspecs(hookspecs)
    return manager


@dataclass
class Registry:
    formalisms: list[Formalism] = field(default_factory=list)
    builders: list[Builder] = field(default_factory=list)
    reducers: list[Reducer] = field(default_factory=list)
    logics: list[Logic] = field(default_factory=list)
    operators: list[Operator] = field(default_factory=list)
    solvers: list[Solver] = field(default_factory=list)
    exporters: list[Exporter] = field(default_factory=list)
    #: The entry point of each component.
    origins: dict[Component, EntryPoint] = field(default_factory=dict)
    #: Why a plugin, or a part of it, was skipped, by its name.
    failures: dict[str, str] = field(default_factory=dict)
    manager: pluggy.PluginManager = field(default_factory=_new_manager)

    @property
    def hook(self) -> Any:
        return self.manager.hook

    def add(self, entry: EntryPoint) -> None:
        """Register a plugin, but for the components whose names are taken; or if it fails, none of it."""
        try:
            others = self.manager.get_plugins()
            self.manager.register(entry.load(), f"{entry.name} {entry.value}")
            self.manager.check_pending()
            hooks = {kind: self.manager.subset_hook_caller(f"mc_{kind}", others) for kind in KINDS}
            offered = [(kind, _checked(each, kind)) for kind in KINDS for found in hooks[kind]() for each in found]
        except Exception as error:
            self.manager.set_blocked(f"{entry.name} {entry.value}")
            self.skip(entry.name, error)
            return
        for kind, component in offered:
            if rival := next((each for each in self.of_kind(kind) if each.name == component.name), None):
                self.clash(entry.name, f"{kind[:-1]} {component.name}", self.origin(rival)[0])
            else:
                self.of_kind(kind).append(component)
                self.origins[component] = entry

    def of_kind(self, kind: str) -> list[Any]:
        return vars(self)[kind]

    def skip(self, name: str, error: Exception) -> None:
        self.failures[name] = f"{type(error).__name__}: {error}"
        warn(f"plugin {name} failed to load and is skipped: {self.failures[name]}")

    def clash(self, name: str, offer: str, owner: str) -> None:
        message = f"its {offer} is left out, as {owner} has one of that name"
        self.failures[name] = "; ".join(dict.fromkeys(filter(None, [self.failures.get(name), message])))
        warn(f"plugin {name}: {message}")

    def origin(self, component: Component) -> tuple[str, str]:
        """Return the name and the version of the distribution that a component comes from."""
        origin = self.origins[component].dist
        return (origin.name, origin.version) if origin else ("unknown", "")

    def solver(self, name: str | Solver) -> Solver:
        return name if isinstance(name, Solver) else _by_name("solver", name, self.solvers)

    def builder(self, name: str) -> Builder:
        return _by_name("builder", name, self.builders)

    def formalism(self, name: str) -> Formalism:
        return _by_name("formalism", name, self.formalisms)


def _checked(component: Any, kind: str) -> Component:
    if not isinstance(component, base := KINDS[kind]):
        raise TypeError(f"mc_{kind} returned {component!r}, which is no {base.__name__}")
    for method in base.required:
        if method not in vars(component) and getattr(type(component), method) is getattr(base, method):
            raise TypeError(f"{kind[:-1]} {component.name} has no method {method}")
    return component


def _by_name(kind: str, name: str, components: list[C]) -> C:
    for component in components:
        if component.name == name:
            return component
    hint = did_you_mean(name, [component.name for component in components]) or "`mc plugins` lists them"
    raise InputError(f"unknown {kind} {name}", hint=hint)


def installed(disabled: frozenset[str] = frozenset()) -> Registry:
    """Return the installed plugins, but for those that are named in `disabled` and the components that are."""
    return _installed(disabled)


@cache
def _installed(disabled: frozenset[str]) -> Registry:
    registry, entries = Registry(), entry_points(group="mc")
    names = {each: each.name for each in {entry.dist for entry in entries} if each}
    own = {entry for entry in entries if entry.dist and names[entry.dist] == "markovcheck"}
    for entry in sorted(entries, key=lambda entry: (entry not in own, entry.name)):  # the first keeps its name
        if disabled.isdisjoint({entry.name, entry.module}):
            registry.add(entry)
    plugins = {name for entry in entries for name in (entry.name, entry.module)}
    known = plugins | {component.name for component in registry.origins}
    for name in disabled - known:
        hint = did_you_mean(name, sorted(known)) or "`mc plugins` lists them"
        raise InputError(f"cannot disable {name}: no plugin or component has that name", hint=hint)
    for kind in KINDS:
        kept = [each for each in registry.of_kind(kind) if each.name not in disabled - plugins]
        registry.of_kind(kind)[:] = sorted(kept, key=lambda each: (-each.priority, registry.origins[each].name))
    return registry


reading: ContextVar[Registry | None] = ContextVar("registry", default=None)


def added_operators() -> Sequence[Operator]:
    """Return those that a logic may use as it reads: all that are installed, and that the user has not disabled."""
    return (reading.get() or installed()).operators
