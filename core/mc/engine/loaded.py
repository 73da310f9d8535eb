"""The questions that Python can ask of a loaded model."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from types import MethodType
from typing import TYPE_CHECKING, Any

from mc.engine.limits import within_limits
from mc.engine.session import Session
from mc.engine.settings import Settings
from mc.errors import InputError, NotApplicable
from mc.expr import Value
from mc.plugin import Property, Solver
from mc.progress import warn
from mc.queries import Guarantee, Stationary
from mc.result import Result, StateValues, html_table
from mc.space import StateSpace

if TYPE_CHECKING:
    from numpy.typing import NDArray


class LoadedModel(Session):
    """A model that is ready for questions. Its state space is built once, when a question first needs it."""

    @property
    def space(self) -> StateSpace:
        with within_limits():
            return self.analysis().space

    def check(
        self,
        property: str,
        /,
        *,
        solver: str | Solver | None = None,
        options: Mapping[str, object] | None = None,
        epsilon: float | None = None,
        rel_epsilon: float | None = None,
        constants: Mapping[str, Value] | None = None,
    ) -> Result:
        """Answer one property. `epsilon` asks for an absolute error; the default is a `rel_epsilon` of 1e-6.

        `constants` are the property's, or replace the model's for this question.
        """
        loaded = self.under(options, solver).given(constants, property)
        return loaded.answer(loaded.read_one(property), loaded.settings_for(solver, options, epsilon, rel_epsilon))

    def values(
        self,
        property: str,
        /,
        *,
        solver: str | Solver | None = None,
        options: Mapping[str, object] | None = None,
        epsilon: float | None = None,
        rel_epsilon: float | None = None,
        constants: Mapping[str, Value] | None = None,
    ) -> StateValues:
        """Answer one property, or evaluate one expression, in every state."""
        loaded = self.under(options, solver).given(constants, property)
        settings = loaded.settings_for(solver, options, epsilon, rel_epsilon)
        analysis = loaded.analysis(settings)
        with within_limits():
            values = loaded.read_one(property).values(analysis)
        is_guess = values.value.dtype == bool and values.guarantee is Guarantee.ESTIMATE
        is_sound = analysis.estimates_decide if is_guess else analysis.error_known
        return values if is_sound else _without_interval(values)

    def __getattr__(self, name: str) -> Any:
        """Plugins add methods, such as `check_all`, `sweep` and `info` of `mc_studies`."""
        for methods in () if name[0] == "_" or name == "settings" else self.settings.registry.hook.mc_methods():
            if name in methods:
                return MethodType(methods[name], self)
        raise AttributeError(f"a loaded model has no {name}", name=name, obj=self)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *(name for methods in self.settings.registry.hook.mc_methods() for name in methods)]

    def __repr__(self) -> str:
        built = f", a {space.kind} with {space.count or 0:,} states" if (space := self.workspace.space) else ""
        return f"<{self.source.name if self.source else type(self.model).__name__}{built}>"

    def _repr_html_(self) -> str:
        words = {key: ", ".join(getattr(self.model, key)) for key in ("constants", "labels", "rewards", "measures")}
        return html_table([("model", repr(self)[1:-1]), *(row for row in words.items() if row[1])])

    def scheduler(
        self,
        property: str,
        /,
        *,
        solver: str | Solver | None = None,
        epsilon: float | None = None,
        rel_epsilon: float | None = None,
    ) -> Any:
        """Return a scheduler that attains a minimum or a maximum, within the precision, from every state."""
        return self.scheduler_for(self.read_one(property), self.settings_for(solver, None, epsilon, rel_epsilon))

    def scheduler_for(self, property: Property, settings: Settings) -> Any:
        if not self.model.nondeterministic:
            raise NotApplicable("this model leaves no choices open, so it has no scheduler")
        with within_limits():
            return self.read_scheduler(property.scheduler(self.analysis(settings)))

    def read_scheduler(self, path: str | os.PathLike[str], /) -> Any:
        """Return the scheduler that a file holds; or for "uniform", the one that takes each choice equally often."""
        if (scheduler := self.settings.registry.hook.mc_scheduler(loaded=self, choices=path)) is None:
            raise NotApplicable("no installed plugin has schedulers")
        return scheduler

    def states(self, condition: str = "true", /, **valuation: int) -> NDArray[Any]:
        """Return the numbers of the states where a condition holds, and the named variables have the given values."""
        tests = [f"({condition})", *(f"{name}={str(value).lower()}" for name, value in valuation.items())]
        return self.values(" & ".join(["true", *tests])).value.nonzero()[0]

    def steady_state(self, *, epsilon: float | None = None, rel_epsilon: float | None = None) -> StateValues:
        """Return the long-run probability of each state."""
        import numpy as np

        analysis = self.analysis(self.settings.with_precision(epsilon, rel_epsilon))
        if analysis.space.initial_weights is None:
            raise NotApplicable("the model has several initial states, and no distribution over them")
        answer = analysis.solve(Stationary(where=np.ones(analysis.space.size, bool), precision=analysis.precision))
        if not analysis.precision.met(answer.lower, answer.upper):
            warn("some intervals of the steady state are wider than was asked")
        middle = (answer.lower + answer.upper) / 2
        values = StateValues(middle, answer.lower, answer.upper, answer.guarantee, analysis.space.describe)
        return values if answer.error_known else _without_interval(values)

    def matrix(self) -> Any:
        """Return the rates or probabilities as a scipy sparse array, with self-loops on its diagonal."""
        from scipy import sparse

        chain = self.analysis().chain
        if chain.matrix is None:
            raise NotApplicable(f"a {chain.kind} has no stored matrix", hint="name a builder that stores one")
        arrays = chain.matrix.data, chain.matrix.indices, chain.matrix.indptr
        return sparse.csr_array(arrays, (chain.size, chain.size), copy=True) + sparse.diags_array(chain.loops)

    def export(self, path: str | os.PathLike[str], /, *, options: Mapping[str, object] | None = None) -> None:
        """Write the model or its state space, in the format that the extension names."""
        if (loaded := self.under(options)) is not self:
            return loaded.export(path, options=options)
        if self.source and self.source.path and Path(path).resolve() == self.source.path.resolve():
            raise InputError(f"{path} is the model itself, and would be lost")
        exporters = self.settings.registry.exporters
        fitting = [each for each in exporters if str(path).lower().endswith(tuple(each.extensions))]
        settings = self.settings_with(options, fitting)
        for exporter in fitting:
            if exporter.accepts(self.model, settings.options_of(exporter)):
                with within_limits():
                    exporter.write(self.analysis(settings), Path(path), settings.options_of(exporter))
                return
        known = ", ".join(sorted({extension for each in exporters for extension in each.extensions}))
        raise InputError(
            f"no installed plugin writes this model as {Path(path).name}", hint=f"known extensions: {known}"
        )

    def read(self, property: str, /) -> Property:
        """Parse one property, for a tool that works on its formula. Every given constant must be read by something."""
        found = self.read_one(property)
        self.refuse_unused_constants([found], strict=True)
        return found


def _without_interval(values: StateValues) -> StateValues:
    """A stand-in process gave these: no truth is sure, and no number has a known error."""
    import numpy as np

    ends = (False, True) if values.value.dtype == bool else (-math.inf, math.inf)
    lower, upper = (np.full(len(values.value), end) for end in ends)
    return replace(values, value=lower if values.value.dtype == bool else values.value, lower=lower, upper=upper)
