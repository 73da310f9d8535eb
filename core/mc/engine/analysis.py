"""The analysis that mc runs: with the user's settings, the installed plugins, and what earlier properties have left."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

from mc.analysis import Analysis
from mc.engine.dispatch import Dispatcher
from mc.engine.settings import Settings
from mc.errors import InputError, NotApplicable
from mc.expr import Expr
from mc.focus import Footprint
from mc.model import Model, Reward
from mc.plugin import Builder, Need, Reduced
from mc.queries import Answer, Guarantee, Query
from mc.space import MarkovChain, StateSpace

_REMEMBERED_BYTES = 2**27  # of evaluated expressions; a few vectors of a large model, and all of a small one


@dataclass
class Workspace:
    """What outlives one property: the state space, and what has been computed on it."""

    space: StateSpace | None = None
    arrays: dict[Expr | Reward, Any] = field(default_factory=dict)
    cache: dict[Hashable, Any] = field(default_factory=dict)
    #: The state space of the same model with other constants.
    earlier: StateSpace | None = None

    def follow(self, other: Workspace) -> None:
        """Keep what may serve again of the same model with other constants: its states, and its solvers' guesses."""
        self.earlier = other.space or other.earlier
        self.cache["guesses"] = other.cache.setdefault("guesses", {})


class ModelAnalysis(Analysis):
    def __init__(self, model: Model, settings: Settings | None = None, workspace: Workspace | None = None) -> None:
        self.model, self._settings, self._workspace = model, settings or Settings(), workspace or Workspace()
        self.named_solver = self._settings.registry.solver(self._settings.solver) if self._settings.solver else None
        self.precision, self.max_states = self._settings.precision, self._settings.max_states
        self.workers, self.cache = self._settings.workers, self._workspace.cache
        #: False once an answer has come from a process that only stands in for the model's.
        self.error_known = True
        #: The solvers that have given an estimate, here or in a nested analysis.
        self._estimators: set[str] = set()

    @property
    def estimates_decide(self) -> bool:
        """Whether an estimate may give a verdict: only one from the solver that the user named."""
        return self.error_known and self._estimators == {self.named_solver and self.named_solver.name}

    @property
    def space(self) -> StateSpace:
        return self._workspace.space or self.reduced_to(None).space

    def reduced_to(self, footprint: Footprint | None) -> ModelAnalysis:
        reduced = self.build(footprint)
        return self.resumed(reduced.analysis) if reduced else self

    def build(self, footprint: Footprint | None) -> Reduced | None:
        """Build the state space; or if a plugin has a smaller one on which the footprint is the same, return that."""
        workspace, settings, registry = self._workspace, self._settings, self._settings.registry
        if workspace.space is None and workspace.earlier:
            workspace.space, workspace.earlier = workspace.earlier.with_rates_of(self.model), None
        if workspace.space is None:
            builder, enabled = self._builder(), (registry.builders, registry.reducers, registry.solvers)
            need = Need(
                self, footprint, builder, bool(settings.builder), self.named_solver, *enabled, settings.options_of
            )
            if isinstance(built := registry.hook.mc_state_space(need=need), Reduced):
                return built
            workspace.space = built or builder.build(self.model, self.max_states, settings.options_of(builder))
        return None

    def _builder(self) -> Builder:
        settings = self._settings
        able = (each for each in settings.registry.builders if each.accepts(self.model, settings.options_of(each)))
        if not settings.builder:
            for builder in (each for each in able if each.automatic):
                return builder
            raise InputError(f"no installed plugin builds the state space of a {type(self.model).__name__}")
        named = settings.registry.builder(settings.builder)
        if not named.accepts(self.model, settings.options_of(named)):
            names = ", ".join(each.name for each in able)
            raise NotApplicable(f"builder {named.name} cannot build this model", hint=names and f"these can: {names}")
        return named

    def nested(
        self, model: Model | None = None, space: StateSpace | None = None, solver: str | None = None
    ) -> ModelAnalysis:
        if model is None:
            model = Model()
            model.continuous = space.continuous if isinstance(space, MarkovChain) else self.model.continuous
        return self._inner(model, replace(self._settings, solver=solver, builder=None), Workspace(space))

    def resumed(self, nested: Analysis) -> ModelAnalysis:
        assert isinstance(nested, ModelAnalysis)
        return self._inner(nested.model, replace(self._settings, builder=None), nested._workspace)

    def _inner(self, model: Model, settings: Settings, workspace: Workspace) -> ModelAnalysis:
        inner = ModelAnalysis(model, settings, workspace)
        inner._estimators = self._estimators
        return inner

    def avoids_space(self, kind: type[Query]) -> bool:
        return self.named_solver is not None and not self.named_solver.needs_space and kind in self.named_solver.queries

    def array(self, key: Expr | Reward) -> Any:
        arrays = self._workspace.arrays
        if key not in arrays:
            while arrays and sum(array.nbytes for array in arrays.values()) > _REMEMBERED_BYTES:
                del arrays[next(iter(arrays))]
            arrays[key] = self.space.evaluate(key) if isinstance(key, Expr) else self.space.reward_rates(key)
        return arrays[key]

    def solve(self, query: Query) -> Answer:
        solve = Dispatcher(self, self._settings, self.named_solver).solve
        answer = solve(query) if self.avoids_space(type(query)) else self.space.answer(query, solve, self.vector)
        if reason := self.model.approximation:
            reason = "; ".join(filter(None, [reason, answer.reason]))
            answer = replace(answer, guarantee=Guarantee.ESTIMATE, reason=reason, error_known=False)
        self.error_known &= answer.error_known
        if answer.guarantee is Guarantee.ESTIMATE:
            self._estimators.add(answer.solver)
        return replace(answer, details={**self.model.details, **answer.details}) if self.model.details else answer
