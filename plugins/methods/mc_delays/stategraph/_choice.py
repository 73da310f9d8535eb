"""Which state space a timed net gets: a graph if one is asked for or is exact, and otherwise the true process."""

from __future__ import annotations

from mc import StateSpace
from mc_delays.stategraph._classes import ClassGraph
from mc_delays.stategraph._game import MarkingsGrow, TooLarge
from mc_delays.stategraph._graph import NetGraph
from mc_delays.stategraph._probabilised import Inexact, ProbabilisedGraph, obstacle_to_graph
from mc_petri.model import structural_bounds
from mc_petri.rdpts.model import TimedNet


def graph_of(model: TimedNet, max_states: int | None) -> NetGraph:
    if model.graph == "prob":
        return ProbabilisedGraph(model, max_states)
    return ClassGraph(model.net, max_states, split=model.graph == "subclasses")


def space_for(model: TimedNet, max_states: int | None, options: object) -> StateSpace:
    if model.about_graph:
        return graph_of(model, max_states)
    growth = None
    try:
        if not obstacle_to_graph(model.net):
            return ProbabilisedGraph(model, max_states, only_if_exact=True)
    except Inexact:
        pass
    except TooLarge as error:
        if max_states:
            raise
        growth = error if isinstance(error, MarkingsGrow) else None
    from mc_delays.stateclasses.space import ClassSpace, space_of

    process = model.true_process()
    if growth or None in structural_bounds(model.net).values():
        return ClassSpace(process, max_states, "the net has no structural bound", quiet=True, growth=growth)
    return space_of(process, max_states, quiet=True)
