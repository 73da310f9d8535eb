"""Stochastic Petri nets: SPN, GSPN, DSPN and phase-type nets, and the methods that are defined on nets."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

import mc
from mc import Guarantee, Option
from mc.expr import Value
from mc.queries import Cumulative, Instant, LongRun, Query, Reach, ReachReward, Until

if TYPE_CHECKING:
    from pathlib import Path

#: Tells Tina's `.net` files from GreatSPN's, and from the text format.
TINA_LINE = r"\A(?:\s|#.*\n)*(?:net|tr|pl|nt|lb|pr)[^\S\n]+[\w{']"


def _is_net(model: mc.Model) -> bool:
    """Say so without importing the package's working modules for models of other formalisms."""
    return type(model).__module__ == "mc_petri._model"


class _Petri(mc.Formalism):
    name = "petri"
    summary = "stochastic Petri nets: the text format, GreatSPN, PNML, PIPE and TimeNET"
    extensions = (".spn", ".gspn", ".dspn", ".pnpro", ".net", ".pnml", ".xml")
    options = (
        Option("net", str, None, "the net to read, of a file that holds several"),
        Option("erlang", int, 0, "replace general delays by Erlang delays of this many stages", minimum=0),
    )

    def recognises(self, source: mc.Source) -> bool:
        pattern = r"\A\s*\|0\||<(\w+:)?(pnml|project|net)[\s>]|^\s*transition\s+\w+\s*:"
        return re.search(pattern, source.text, re.MULTILINE) is not None

    def read(self, source: mc.Source, constants: Mapping[str, Value], options: Mapping[str, Any]) -> mc.Model:
        from mc_petri._model import model_of
        from mc_petri.reading import read_net

        return model_of(read_net(source, constants, options["net"]), options["erlang"])


class _OpenNets(mc.Builder):
    name = "open-net"
    summary = "nets with a place that has no structural bound: tells finite from infinite"
    priority = 1

    def accepts(self, model: Any, options: Mapping[str, Any]) -> bool:
        return _is_net(model) and None in model.structure.bounds.values()

    def build(self, model: Any, max_states: int | None, options: Mapping[str, Any]) -> mc.StateSpace:
        from mc_petri._open import build

        return build(model, max_states)


class _NetSolver(mc.Solver):
    """`solve` is in the module of the same name. A `structural` method needs no state space, and runs only if named."""

    def __init__(
        self,
        name: str,
        summary: str,
        guarantee: Guarantee,
        queries: Sequence[type[Query]] = (LongRun,),
        options: Sequence[Option] = (),
        *,
        structural: bool = False,
    ) -> None:
        self.name, self.summary, self.guarantee, self.queries, self.options = name, summary, guarantee, queries, options
        self.automatic = self.needs_space = not structural

    def cost(self, task: mc.Task) -> float:
        if not _is_net(task.analysis.model):
            raise mc.NotApplicable("it is a method for Petri nets")
        if self.needs_space and task.analysis.space.count is not None:
            raise mc.NotApplicable("it is for nets with an unbounded place, and this one is finite")
        return 1.0

    def solve(self, task: mc.Task) -> mc.Answer:
        return import_module(f"mc_petri._{self.name.replace('-', '_')}").solve(task)


class _Drawing(mc.Exporter):
    name = "net-dot"
    summary = "a Petri net's places and transitions, for Graphviz"
    extensions = (".dot", ".gv")
    priority = 1
    options = (Option("draw", str, "net", "what to draw of a Petri net", choices=("net", "states")),)

    def accepts(self, model: mc.Model, options: Mapping[str, Any]) -> bool:
        return _is_net(model) and options["draw"] == "net"

    def write(self, analysis: Any, path: Path, options: Mapping[str, Any]) -> None:
        from mc_petri.dot import write

        write(analysis.model.net, path)


@mc.hookimpl
def mc_formalisms() -> list[mc.Formalism]:
    return [_Petri()]


@mc.hookimpl
def mc_builders() -> list[mc.Builder]:
    return [_OpenNets()]


@mc.hookimpl
def mc_exporters() -> list[mc.Exporter]:
    return [_Drawing()]


@mc.hookimpl
def mc_solvers() -> list[mc.Solver]:
    assume = Option("convolution", bool, False, "assume that every solution of the invariants is reachable")
    cut = Option("cut", str, None, "the places at which to split the net, with commas between them")
    return [
        _NetSolver("matrix-geometric", "nets with one unbounded place, in the long run", Guarantee.ESTIMATE),
        _NetSolver(
            "truncation",
            "nets with unbounded places: cut the markings, until what lies beyond is negligible",
            Guarantee.BOUND,
            (Until, Instant, Cumulative, Reach, ReachReward),
        ),
        _NetSolver(
            "product-form",
            "nets whose long run is a product over places",
            Guarantee.BOUND,
            options=[assume],
            structural=True,
        ),
        _NetSolver(
            "lp-bounds", "bounds on a net's throughputs and means, from its structure", Guarantee.BOUND, structural=True
        ),
        _NetSolver(
            "decomposition",
            "the throughput of a marked graph, from its two halves",
            Guarantee.ESTIMATE,
            options=[cut],
            structural=True,
        ),
    ]
