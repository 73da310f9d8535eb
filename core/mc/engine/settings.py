"""What the user asked for."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from mc.engine.registry import Registry, installed
from mc.errors import InputError
from mc.plugin import Component, Solver
from mc.queries import Precision

if TYPE_CHECKING:
    from concurrent.futures import Executor


@dataclass(frozen=True)
class Settings:
    """What the user asked for, besides the model and the property."""

    solver: str | Solver | None = None
    options: Mapping[str, object] = field(default_factory=dict)
    precision: Precision = field(default_factory=Precision)
    max_states: int | None = None
    workers: Executor | None = None
    builder: str | None = None
    #: The names of the plugins and components that are left out.
    disabled: frozenset[str] = frozenset()

    @property
    def registry(self) -> Registry:
        return installed(self.disabled)

    def with_precision(self, epsilon: float | None, relative: float | None) -> Settings:
        if epsilon is not None and relative is not None:
            raise InputError("give an absolute or a relative epsilon, not both")
        if epsilon is not None and not 0 < epsilon < math.inf:
            raise InputError(f"epsilon must be positive, not {epsilon}")
        if relative is not None and not 0 < relative < 1:
            raise InputError(f"the relative epsilon must lie between 0 and 1, not {relative}")
        return replace(
            self, precision=Precision(epsilon or 0.0, relative or 0.0) if epsilon or relative else Precision()
        )

    def options_of(self, component: Component) -> dict[str, Any]:
        given = self.options
        return {o.name: o.convert(given[o.name]) if o.name in given else o.default for o in component.options}
