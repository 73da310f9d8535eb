"""A probability by zones. A least one is the complement of the greatest of failing."""

from __future__ import annotations

import math

import numpy as np

from mc import Answer, NotApplicable, Task
from mc.queries import Optimum, Reach
from mc_delays.clocks.question import Question
from mc_delays.clocks.space import TIME_STOPS, at_the_start, space_of
from mc_delays.clocks.zones import matrices as dbm
from mc_delays.clocks.zones.backward import WON, Backward
from mc_delays.clocks.zones.divergence import Divergence, Sets
from mc_delays.clocks.zones.forward import Place, ZoneGraph
from mc_delays.clocks.zones.matrices import Zones

_LATEST = 2**50  # of a deadline, so that sums of bounds fit 64 bits


def cost(task: Task) -> float:
    assert isinstance(task.query, Optimum)
    question = Question.of(task.query)
    if question.reward:
        raise NotApplicable("zones give no expected rewards")
    if (question.deadline or 0) > _LATEST:
        raise NotApplicable("the deadline is above 2^50")
    return 10.0


def _timely(question: Question, side: int) -> Zones:
    """The spare clock tells the time. All constants are whole, so a scheduler can move a deadline that is not."""
    if (deadline := question.deadline) is None:
        return dbm.everything(side)
    if deadline == int(deadline):
        entry = 2 * int(deadline) + 1 - question.strict
    else:
        entry = 2 * math.ceil(deadline) if question.seeks else 2 * math.floor(deadline) + 1
    return dbm.of_clauses([[(side - 1, 0, entry)]], side)


def _sets(question: Question, task: Task, graph: ZoneGraph) -> tuple[Sets, Sets, list[Place]]:
    """Return where the goal holds and where the until fails, in the places that are reached before it is settled."""
    clocks = space_of(task.analysis).clocks
    conditions = clocks.condition(question.goal), clocks.condition(~question.goal & ~question.hold)
    goals, failures, pending, seen, open_places = Sets(), Sets(), [graph.first], {graph.first}, []
    for place in pending:
        goals[place], failures[place] = (dbm.meet(graph.where(each, place), place.hull) for each in conditions)
        if not dbm.covers(np.concatenate([goals[place], failures[place]]), place.hull):
            open_places.append(place)
            fresh = dict.fromkeys(
                o.target for each in place.commands.values() for o in each.outcomes if o.target not in seen
            )
            seen.update(fresh)
            pending += fresh
    return goals, failures, open_places


def solve(task: Task) -> Answer:
    query, graph = task.query, space_of(task.analysis).zones
    assert isinstance(query, Optimum)
    question = Question.of(query)
    timely = _timely(question, graph.side)
    goals, failures, places = _sets(question, task, graph)
    if question.seeks:
        targets = {place: dbm.meet(zones, timely) for place, zones in goals.items()}
        backward = Backward(graph, targets, {place: failures[place] for place in places}, timely)
    else:
        divergence = Divergence(graph, {place: goals[place] for place in places})
        if trap := divergence.trap({place: np.concatenate([goals[place], failures[place]]) for place in goals}):
            raise NotApplicable(TIME_STOPS.format(graph.describe(*trap)))
        if question.deadline is None:
            endless = divergence.lasting()
        else:
            late = dbm.minus(dbm.everything(graph.side), timely)
            endless = {
                place: np.concatenate([dbm.meet(late, place.hull), divergence.locked(place)]) for place in places
            }
        targets = {place: np.concatenate([zones, endless.get(place, zones[:0])]) for place, zones in failures.items()}
        backward = Backward(graph, targets, {place: dbm.meet(goals[place], timely) for place in places}, timely)
    process = backward.process()
    reach = Reach(np.ones(process.size, bool), np.arange(process.size) == WON, question.complement == question.seeks)
    asked = Optimum(reach, question.maximum, precision=query.precision, threshold=query.threshold)
    done = f"{backward.size - 2:,} zones in {len(places):,} locations"
    return at_the_start(query, task.analysis.nested(space=process).solve(asked), done)
