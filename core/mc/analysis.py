"""One model under study: its state space, built at most once, and the choice of a solver for each query."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from mc._registry import Registry, installed
from mc.errors import InputError, LimitError, NotApplicable
from mc.expr import Expr
from mc.model import Model, Reward
from mc.plugin import Component, Solver, Task
from mc.queries import Answer, Cumulative, Guarantee, Next, Precision, Query, ReachReward, States, TotalReward, Values
from mc.space import MarkovChain, Mask, StateSpace, Vector

if TYPE_CHECKING:
    from concurrent.futures import Executor

_REMEMBERED_BYTES = 2**27
_LUMP_ERROR = 1e-12


@dataclass(frozen=True)
class Settings:
    """What the user asked for, besides the model and the property."""

    solver: str | None = None
    options: Mapping[str, object] = field(default_factory=dict)
    precision: Precision = field(default_factory=Precision)
    max_states: int | None = None
    workers: Executor | None = None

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


@dataclass
class Workspace:
    """What outlives one property: the state space, and what has been computed on it."""

    space: StateSpace | None = None
    arrays: dict[Expr | Reward, Any] = field(default_factory=dict)
    cache: dict[Hashable, Any] = field(default_factory=dict)


class Analysis:
    """What a logic or a solver works with. The arrays that it returns are shared: never write to them."""

    def __init__(
        self,
        model: Model,
        settings: Settings | None = None,
        workspace: Workspace | None = None,
        registry: Registry | None = None,
    ) -> None:
        self.model = model
        self._settings = settings or Settings()
        self._workspace = workspace or Workspace()
        self._registry = registry or installed()
        self._named = self._registry.solver(self._settings.solver) if self._settings.solver else None
        #: The precision that the user asked for.
        self.precision = self._settings.precision
        #: Other processes that a solver may hand independent work to, if the user has given any.
        self.workers = self._settings.workers
        #: For solvers to keep work in, across the properties of one model. Start each key with your name.
        self.cache = self._workspace.cache

    @property
    def space(self) -> StateSpace:
        """The state space. The first use builds it."""
        if self._workspace.space is None:
            for builder in sorted(self._registry.builders, key=lambda builder: -builder.priority):
                options = self._settings.options_of(builder)
                if builder.accepts(self.model, options):
                    self._workspace.space = builder.build(self.model, self._settings.max_states, options)
                    break
            else:
                raise InputError(f"no installed plugin builds the state space of a {type(self.model).__name__}")
        return self._workspace.space

    @property
    def chain(self) -> MarkovChain:
        """The state space, for a solver that needs a Markov chain. Raises NotApplicable if it is none."""
        if not isinstance(self.space, MarkovChain):
            raise NotApplicable(f"it needs a Markov chain, and this model is a {self.space.kind}")
        return self.space

    def avoids_space(self, kind: type[Query]) -> bool:
        """Say whether the user named a solver that answers this kind of query with no state space."""
        return self._named is not None and not self._named.needs_space and kind in self._named.queries

    def mask(self, states: States) -> Mask:
        return self._array(states) if isinstance(states, Expr) else states

    def vector(self, values: Values) -> Vector:
        array = self._array(values) if isinstance(values, Expr | Reward) else values
        return array.astype(float, copy=False)

    def condition(self, text: str) -> Mask:
        """Return the states in which a condition holds that the user wrote, say in an option."""
        from mc.syntax.scope import read_condition

        return self.mask(read_condition(text, self.model))

    def _array(self, key: Expr | Reward) -> Any:
        arrays = self._workspace.arrays
        if key not in arrays:
            while arrays and sum(array.nbytes for array in arrays.values()) > _REMEMBERED_BYTES:
                del arrays[next(iter(arrays))]
            arrays[key] = self.space.evaluate(key) if isinstance(key, Expr) else self.space.reward_rates(key)
        return arrays[key]

    def solve(self, query: Query) -> Answer:
        """Answer with the solver that the user named, if it exists for this kind of query, or else with the best."""
        if isinstance(query, Next) and not self.avoids_space(Next) and self.space.count != self.space.size:
            raise NotApplicable("the next operator is not applicable where states are infinitely many or hide phases")
        lump = self._initial_reward(query)
        answer = self._solve(replace(query, threshold=None) if lump else query)
        if lump:
            answer = _plus(answer, lump, self.space.extra_roundings)
        if reason := self.model.approximation:
            return replace(
                answer, guarantee=Guarantee.ESTIMATE, reason="; ".join(filter(None, [reason, answer.reason]))
            )
        return answer

    def _initial_reward(self, query: Query) -> float:
        """Return what a total earns at time 0, before the states that solvers start from."""
        if not isinstance(query, Cumulative | ReachReward | TotalReward) or not isinstance(query.values, Reward):
            return 0.0
        counted = query.where is not None or self.avoids_space(type(query))
        return 0.0 if counted else self.space.initial_reward(query.values)

    def _solve(self, query: Query) -> Answer:
        named = self._named
        if named is None or type(query) not in named.queries or (query.precision.exact and not named.rational):
            return self._solve_automatically(query)
        task = Task(query, self, self._settings.options_of(named), named=True)
        try:
            named.cost(task)
            return replace(named.solve(task), solver=named.name)
        except NotApplicable as error:
            message = f"solver {named.name} is not applicable: {error.message}"
            raise NotApplicable(message, error.place, error.hint) from None

    def _solve_automatically(self, query: Query) -> Answer:
        """Try the solvers from the most promising on, until one is precise enough."""
        refusals: dict[str, NotApplicable | LimitError] = {}
        ranked = self._rank(query, refusals)
        best: Answer | None = None
        for position, (cost, solver) in enumerate(ranked):
            if best and (solver.guarantee.rank > max(best.guarantee.rank, 1) or not _worth_a_retry(cost, ranked[0][0])):
                continue
            rivals = [cost for cost, rival in ranked[position + 1 :] if rival.guarantee.rank <= Guarantee.BOUND.rank]
            task = Task(query, self, self._settings.options_of(solver), min(rivals, default=math.inf))
            try:
                answer = replace(solver.solve(task), solver=solver.name)
            except (NotApplicable, LimitError) as error:
                refusals[solver.name] = error
                continue
            if _settles(answer, query):
                return answer
            best = min(best or answer, answer, key=lambda a: (max(a.guarantee.rank, 1), _width(a, query)))
        if best:
            return best
        for refusal in refusals.values():
            if isinstance(refusal, LimitError):
                raise refusal
        reasons = "".join(f"\n  {name}: {error}" for name, error in refusals.items())
        raise NotApplicable(f"no solver is applicable to this {type(query).__name__} query{reasons}")

    def _rank(self, query: Query, refusals: dict[str, NotApplicable | LimitError]) -> list[tuple[float, Solver]]:
        offers = []
        for solver in self._registry.solvers:
            wanted = solver.rational if query.precision.exact else solver.automatic
            if wanted and type(query) in solver.queries:
                try:
                    offers.append((solver.cost(Task(query, self, self._settings.options_of(solver))), solver))
                except NotApplicable as error:
                    refusals[solver.name] = error

        def order(offer: tuple[float, Solver]) -> tuple[bool, int, float, str]:
            cost, solver = offer
            configured = any(option.name in self._settings.options for option in solver.options)
            return not configured, max(solver.guarantee.rank, Guarantee.BOUND.rank), cost, solver.name

        return sorted(offers, key=order)


def _plus(answer: Answer, lump: float, roundings: int) -> Answer:
    lower, upper = answer.lower + lump, answer.upper + lump
    error = _LUMP_ERROR + roundings * math.ulp(1.0)
    slack = error * abs(lump) + (2 * math.ulp(upper) if math.isfinite(upper) else 0.0)
    guarantee = max(answer.guarantee, Guarantee.BOUND, key=lambda each: each.rank)
    value = None if answer.value is None else answer.value + lump
    return replace(answer, lower=lower - slack, upper=upper + slack, value=value, guarantee=guarantee)


def _worth_a_retry(cost: float, first_cost: float) -> bool:
    """An answer that is only too wide does not justify a far longer run."""
    return cost <= max(30 * first_cost, 30.0)


def _wanted(answer: Answer, query: Query) -> tuple[Any, Any]:
    if query.where is None:
        return answer.lower, answer.upper
    return answer.lower[query.where], answer.upper[query.where]


def _settles(answer: Answer, query: Query) -> bool:
    import numpy as np

    lower, upper = _wanted(answer, query)
    if answer.guarantee is Guarantee.EXACT or query.precision.met(lower, upper):
        return True
    return query.threshold is not None and bool(np.all((lower > query.threshold) | (upper < query.threshold)))


def _width(answer: Answer, query: Query) -> float:
    import numpy as np

    lower, upper = _wanted(answer, query)
    with np.errstate(invalid="ignore"):
        return float(np.max(np.where(lower == upper, 0.0, np.subtract(upper, lower))))
