"""Finding the installed plugins. The built-in ones are found like any other: by entry point."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

import pluggy

from mc import hookspecs
from mc.errors import InputError, did_you_mean
from mc.plugin import Builder, Component, Exporter, Formalism, Logic, Solver
from mc.progress import warn

C = TypeVar("C", bound=Component)

KINDS: dict[str, type[Component]] = {
    "formalisms": Formalism, "builders": Builder, "logics": Logic, "solvers": Solver, "exporters": Exporter,
}  # fmt: skip


def _new_manager() -> pluggy.PluginManager:
    manager = pluggy.PluginManager("mc")
    manager.add_hookspecs(hookspecs)
    return manager


@dataclass
class Registry:
    formalisms: list[Formalism] = field(default_factory=list)
    builders: list[Builder] = field(default_factory=list)
    logics: list[Logic] = field(default_factory=list)
    solvers: list[Solver] = field(default_factory=list)
    exporters: list[Exporter] = field(default_factory=list)
    #: The implementations of `mc_commands` in each plugin that loaded, by its name.
    commands: dict[str, list[pluggy.HookImpl]] = field(default_factory=dict)
    #: The entry point of each component.
    origins: dict[Component, Any] = field(default_factory=dict)
    #: Why a plugin was skipped, by its name.
    failures: dict[str, str] = field(default_factory=dict)
    _manager: pluggy.PluginManager = field(default_factory=_new_manager)

    def add(self, name: str, plugin: object, origin: Any = None) -> None:
        """Register all of a plugin, or raise and register none of it."""
        manager = self._manager  # holds one plugin at a time, so that a failure is pinned on its plugin
        try:
            manager.register(plugin, name)
            manager.check_pending()
            offered = {kind: [c for found in getattr(manager.hook, f"mc_{kind}")() for c in found] for kind in KINDS}
            commands = manager.hook.mc_commands.get_hookimpls()
        finally:
            manager.unregister(name=name)
        for kind, components in offered.items():
            for component in components:
                if not isinstance(component, KINDS[kind]):
                    raise TypeError(f"mc_{kind} returned {component!r}, which is no {KINDS[kind].__name__}")
                if any(component.name == other.name for other in getattr(self, kind)):
                    raise ValueError(f"the name {component.name} is taken among the {kind}")
        for kind, components in offered.items():
            getattr(self, kind).extend(components)
            self.origins |= dict.fromkeys(components, origin)
        self.commands[name] = commands

    def skip(self, name: str, error: Exception) -> None:
        self.failures[name] = f"{type(error).__name__}: {error}"
        warn(f"plugin {name} failed to load and is skipped: {self.failures[name]}")

    def origin(self, component: Component) -> tuple[str, str]:
        """Return the name and the version of the distribution that a component comes from."""
        return _name_and_version(getattr(self.origins[component], "dist", None))

    def solver(self, name: str) -> Solver:
        return _by_name("solver", name, self.solvers)

    def formalism(self, name: str) -> Formalism:
        return _by_name("formalism", name, self.formalisms)


@cache
def _name_and_version(distribution: Any) -> tuple[str, str]:
    return (distribution.name, distribution.version) if distribution else ("unknown", "")


def _by_name(kind: str, name: str, components: list[C]) -> C:
    for component in components:
        if component.name == name:
            return component
    hint = did_you_mean(name, [component.name for component in components]) or "`mc plugins` lists them"
    raise InputError(f"unknown {kind} {name}", hint=hint)


@cache
def installed() -> Registry:
    from importlib.metadata import entry_points

    registry = Registry()
    for entry in sorted(entry_points(group="mc"), key=lambda entry: entry.name):
        try:
            registry.add(entry.name, entry.load(), entry)
        except Exception as error:
            registry.skip(entry.name, error)
    return registry
