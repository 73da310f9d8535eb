"""The commands of `mc rdpts`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from mc import InputError, Source
from mc.cli.arguments import Constants, Json, ModelArguments, single_constants, with_model
from mc.cli.printing import printable
from mc.errors import did_you_mean
from mc.syntax.scope import read_condition
from mc_delays.stategraph import _beizer, _class_reports, _layers
from mc_delays.stategraph._choice import graph_of
from mc_delays.stategraph._classes import ClassGraph
from mc_delays.stategraph._graph import NetGraph
from mc_delays.stategraph._probabilised import ProbabilisedGraph
from mc_delays.stategraph._quotient import Quotient
from mc_delays.stategraph._view import View, arcs_of, fidelity_of, graph_view, nodes_of, print_report
from mc_guarded.output import check_output, json_text, write_text
from mc_petri.net import Net
from mc_petri.rdpts.model import TimedNet
from mc_petri.reading import read_net
from mc_petri.writing import net_text

group = typer.Typer(rich_markup_mode=None)

Out = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the view: .dot or .json.")]
NetOut = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the net to this .rdpts file.")]
Observe = Annotated[
    list[str] | None, typer.Option(metavar="A,B", help="The events or transitions to see. [default: all events]")
]


def _timed_net(given: ModelArguments) -> TimedNet:
    model = replace(given, formalism=given.formalism or "rdpts").load().model
    if not isinstance(model, TimedNet):
        raise InputError("mc rdpts reads timed nets, with the formalism rdpts")
    return model


def _graph(given: ModelArguments, *, numbers: bool = False) -> NetGraph:
    """With `numbers`, it must be a probabilised graph."""
    model = _timed_net(given)
    if numbers and model.graph != "prob":
        model.require_densities()
        raise InputError("a class graph has no density, and this view needs probabilities and times")
    return graph_of(model, given.max_states)


def _listed(arguments: list[str] | None) -> list[str]:
    return [name for argument in arguments or () for name in argument.replace(",", " ").split()]


@group.command()
@with_model
def graph(given: ModelArguments, json: Json = False, out: Out = None) -> None:
    """Show the nodes and the arcs of the net's graph."""
    _show(graph_view(_graph(given)), given, json, out)


@group.command()
@with_model
def classes(given: ModelArguments, json: Json = False, out: Out = None) -> None:
    """Show the state classes, which include which, and which may be heterogeneous."""
    model = _timed_net(given)
    found = ClassGraph(model.net, given.max_states, split=model.graph == "subclasses")
    view, columns = graph_view(found), (_class_reports.inclusions(found), _class_reports.heterogeneity(found))
    for node, wider, pairs in zip(view.nodes, *columns, strict=True):
        node |= {"inside": wider, "heterogeneous": pairs}
    _show(view, given, json, out)


@group.command()
@with_model
def position(given: ModelArguments, json: Json = False, out: Out = None) -> None:
    """Place the probabilised graph's nodes in the state classes, and name the classes that its rule misses."""
    model = _timed_net(given)
    model.require_densities()
    placed, holders = ProbabilisedGraph(model, given.max_states), ClassGraph(model.net, given.max_states)
    view, held = graph_view(holders), _class_reports.positions(placed, holders)
    for node, nodes in zip(view.nodes, held, strict=True):
        node["holds"] = nodes
    view.facts = {"missed": [number for number, nodes in enumerate(held) if not nodes]}
    _show(view, given, json, out)


@group.command()
@with_model
def duration(
    given: ModelArguments,
    sequence: Annotated[list[str] | None, typer.Argument(metavar="[TRANSITION]...")] = None,
    to: Annotated[str | None, typer.Option(metavar="CONDITION", help="Take a shortest sequence to this.")] = None,
    json: Json = False,
) -> None:
    """Give the least and the greatest duration of a firing sequence. Exits with 1 if it cannot be fired."""
    model, names = _timed_net(given), _listed(sequence)
    if bool(names) == (to is not None):
        raise InputError("give a sequence of transitions, or --to CONDITION")
    if to is not None:
        found = ClassGraph(model.net, given.max_states)
        if not (goal := found.evaluate(read_condition(to, model))).any():
            _report({"firable": False, "reason": "no such marking is reachable"}, json)
            raise typer.Exit(1)
        names = [
            next(found.name_of(arc) for arc in found.arcs_of(node) if found.targets[arc] == target)
            for node, target in pairwise(found.path_to(int(goal.argmax())))
        ]
    _report(report := _class_reports.duration(model.net, names), json)
    raise typer.Exit(0 if report["firable"] else 1)


@group.command()
@with_model
def quotient(
    given: ModelArguments,
    observe: Observe = None,
    detailed: Annotated[bool, typer.Option("--detailed", help="Keep every node, grouped by block.")] = False,
    numbers: Annotated[bool, typer.Option("--numbers", help="Detailed, with probabilities and times.")] = False,
    json: Json = False,
    out: Out = None,
) -> None:
    """Reduce the graph by observational equivalence."""
    found = Quotient(_graph(given, numbers=numbers), _listed(observe))
    _show(found.detailed(numbers=numbers) if detailed or numbers else found.automaton(), given, json, out)


@group.command()
@with_model
def reduce(
    given: ModelArguments,
    keep: Annotated[str, typer.Option(metavar="CONDITION", help="Keep the nodes where this holds.")] = "false",
    nodes: Annotated[list[str] | None, typer.Option(metavar="I,J", help="Keep the nodes with these numbers.")] = None,
    loops: Annotated[bool, typer.Option("--loops", help="Do not fold the loops of the kept nodes.")] = False,
    json: Json = False,
    out: Out = None,
) -> None:
    """Reduce the graph onto some nodes and the initial one, by Beizer's rules."""
    whole, numbers = _graph(given, numbers=True), _listed(nodes)
    assert isinstance(whole, ProbabilisedGraph)
    for number in numbers:
        if not (re.fullmatch("[0-9]{1,10}", number) and int(number) < whole.size):
            raise InputError(f"there is no node {number}: they are numbered from 0 to {whole.size - 1}")
    kept = np.flatnonzero(whole.evaluate(read_condition(keep, whole.model))).tolist()
    left, arcs = _beizer.reduce(arcs_of(whole), {0, *kept, *map(int, numbers)}, loops=loops)
    _show(View("reduced graph", nodes_of(whole, left), arcs, fidelity_of(whole)), given, json, out)


@group.command()
@with_model
def quantified(given: ModelArguments, observe: Observe = None, json: Json = False, out: Out = None) -> None:
    """Show the quotient with the probabilities and mean times between its border nodes."""
    _show(Quotient(_graph(given, numbers=True), _listed(observe)).quantified(), given, json, out)


@group.command()
@with_model
def divergence(given: ModelArguments, observe: Observe = None, json: Json = False) -> None:
    """Find the circuits in which nothing is observed, with their probabilities and durations."""
    _report(Quotient(_graph(given), _listed(observe)).divergence(), json)


@group.command()
@with_model
def equivalent(
    given: ModelArguments,
    observe: Observe = None,
    prefix: Annotated[str | None, typer.Option(metavar="NAME", help="Start names so. [default: the file's]")] = None,
    out: NetOut = None,
) -> None:
    """Write the quantified quotient as a net, to stand in for this layer under the next."""
    prefix = re.sub(r"^(?![A-Za-z])|\W", "_", given.model.stem, flags=re.ASCII) if prefix is None else prefix
    if not re.fullmatch(r"[A-Za-z_]\w*", prefix, re.ASCII):
        raise InputError(f"the prefix must be a name, not '{prefix}'")
    view = Quotient(_graph(given, numbers=True), _listed(observe)).quantified()
    comment = f"The equivalent net of {given.model.name}: its probabilities, with each time replaced by its mean."
    comment += f"\nIts graph was {view.facts['reason']}." if "reason" in view.facts else ""
    _write_net(_layers.equivalent_net(view, prefix), comment, out, [given.model])


@group.command()
def compose(
    models: Annotated[list[Path], typer.Argument(metavar="MODEL...", help="The nets to join.")],
    fuse: Annotated[list[str] | None, typer.Option(metavar="A,B", help="The events or transitions to fuse.")] = None,
    const: Constants = None,
    out: NetOut = None,
) -> None:
    """Join nets: places of one name merge, and the transitions that --fuse names fire as one."""
    given = single_constants(const)
    nets = [TimedNet(read_net(Source.read(path), given), None, "mean", 0).net for path in models]
    declared = [name for net in nets for name in net.constants]
    for name in given.keys() - declared:
        raise InputError(f"none of the nets has a constant {name}", hint=did_you_mean(name, declared))
    comment = f"Composed of {', '.join(path.name for path in models)}."
    _write_net(_layers.compose(nets, _listed(fuse)), comment, out, models)


def _show(view: View, given: ModelArguments, as_json: bool, out: Path | None) -> None:
    if out:
        check_output(out, (".dot", ".gv", ".json"), [given.model])
        view.write(out)
    if as_json:
        print(view.json())
    elif not out:
        view.print()


def _report(report: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print(json_text(report))
    else:
        print_report(report)


def _write_net(net: Net, comment: str, out: Path | None, read: Sequence[Path]) -> None:
    check_output(out, (".rdpts",), read)
    text = net_text(net, printable(comment))
    write_text(out, text) if out else print(text, end="")
