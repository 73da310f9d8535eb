"""PEPA, Hillston's stochastic process algebra (1996), in the dialects of the Eclipse plug-in, ipc, PRISM and EMPEPA."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

from mc import Answer, Formalism, Guarantee, Model, NotApplicable, Option, Solver, Source, Task, hookimpl
from mc.expr import Value
from mc.queries import Cumulative, Instant, LongRun


class Pepa(Formalism):
    name = "pepa"
    summary = "PEPA, the stochastic process algebra"
    extensions = (".pepa",)
    options = (Option("aggregate", bool, True, "count the copies in an array, rather than tell them apart"),)

    def recognises(self, source: Source) -> bool:
        return re.search(r"=\s*\(\s*[^\W\d][\w']*\s*,[^;=]{1,200}\)\s*\.\s*[^\s\d]", source.text) is not None

    def read(self, source: Source, constants: Mapping[str, Value], options: Mapping[str, Any]) -> Model:
        from mc_pepa._model import PepaModel
        from mc_pepa._parser import parse

        return PepaModel(parse(source), constants, aggregate=options["aggregate"])


class Fluid(Solver):
    name = "fluid"
    summary = "PEPA's populations and throughputs by differential equations; a limit for large arrays"
    queries = (Instant, Cumulative, LongRun)
    guarantee = Guarantee.ESTIMATE
    automatic = needs_space = False

    def cost(self, task: Task) -> float:
        from mc_pepa._model import PepaModel

        if not isinstance(task.analysis.model, PepaModel):
            raise NotApplicable("it needs a PEPA model")
        if task.query.where is not None:
            raise NotApplicable("it answers for the initial state only, not inside a filter or an operator")
        if task.query.threshold is not None:
            raise NotApplicable("its distance from the mean is unknown, so it gives no verdict", hint="ask with =?")
        return 1.0

    def solve(self, task: Task) -> Answer:
        from mc_pepa._fluid import solve

        return solve(task)


@hookimpl
def mc_solvers() -> Iterable[Solver]:
    return [Fluid()]


@hookimpl
def mc_formalisms() -> Iterable[Formalism]:
    return [Pepa()]
