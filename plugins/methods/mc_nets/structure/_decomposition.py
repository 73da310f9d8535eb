"""The throughput of a marked graph from its two halves (Campos, Colom, Jungnitz and Silva 1994).

Each half is solved beside an abstraction of the other, whose rates are then tuned until the throughputs agree.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.sparse import csgraph

from mc import Analysis, Answer, Guarantee, InputError, NotApplicable, Precision, Reward, Task
from mc.errors import did_you_mean
from mc.expr import ONE, constant, to_float
from mc.progress import track
from mc.queries import LongRun
from mc_explore.chain import explore
from mc_nets.structure._linear_form import linear_form, reward_of
from mc_petri.delays import Exponential
from mc_petri.lowering import Markings
from mc_petri.net import Net, Place, Transition

_ROUNDS = 20  # a limit on the turns of each half
_AGREEMENT = 1e-4  # relative, between the halves' throughputs: far below the method's own error
_LARGEST_SCALE = 20.0  # in natural logarithms


class _Edge(NamedTuple):
    """A place, by its producer and its consumer."""

    source: str
    target: str
    tokens: int


@dataclass(frozen=True)
class _Side:
    inner: list[_Edge]
    #: One place from each entry to each exit, with the fewest tokens on a path between them.
    abstract: list[_Edge]
    exits: list[str]


def solve(task: Task) -> Answer:
    model, reward = reward_of(task)
    form, net = linear_form(reward), model.net
    edges = _edges(net)
    if form.keys() & net.places.keys():
        raise NotApplicable("it gives throughputs, not mean markings")
    key = ("decomposition", task.options["cut"])
    if key not in task.analysis.cache:
        first = _given_side(net, edges, task.options["cut"]) if task.options["cut"] else _even_side(net, edges)
        task.analysis.cache[key] = _iterate(task.analysis, net, edges, first)
    throughputs, rounds, cut = task.analysis.cache[key]
    offset = form.pop("", 0)
    lower, upper = sorted(float(offset + sum(form.values()) * throughput) for throughput in throughputs)
    reason = "each half sees only an abstraction of the other; the error has no bound, and is typically about 1%"
    return Answer(
        lower, upper, Guarantee.ESTIMATE, iterations=rounds, reason=reason, details={"cut": cut}, error_known=False
    )


def _edges(net: Net) -> dict[str, _Edge]:
    for t in net.transitions:
        plain = net.depends_on_inputs_alone(t) and {*t.inputs.values(), *t.outputs.values()} == {ONE}
        if not (plain and isinstance(t.delay, Exponential) and t.intensity.value and t.servers is None):
            raise NotApplicable(
                f"{t.name} is not an infinite-server exp transition with a constant rate and plain arcs"
            )
    edges = {}
    for name, place in net.places.items():
        sources = [t.name for t in net.transitions if name in t.outputs]
        targets = [t.name for t in net.transitions if name in t.inputs]
        if not len(sources) == len(targets) == 1:
            raise NotApplicable(f"the net is not a marked graph: {name} needs one producer and one consumer")
        edges[name] = _Edge(sources[0], targets[0], place.tokens)
    names = [t.name for t in net.transitions]
    if len(names) < 2 or np.isinf(_distances(names, list(edges.values()))).any():
        raise NotApplicable("the marked graph must be strongly connected, with two transitions or more")
    return edges


def _distances(names: Sequence[str], edges: Sequence[_Edge]) -> np.ndarray:
    """Return the fewest tokens on a path from each transition to each."""
    index, tokens = {name: position for position, name in enumerate(names)}, np.full((len(names),) * 2, np.inf)
    for source, target, count in edges:
        tokens[index[source], index[target]] = min(tokens[index[source], index[target]], count)
    return csgraph.shortest_path(csgraph.csgraph_from_dense(tokens, null_value=np.inf))


def _adjacency(names: Sequence[str], edges: Sequence[_Edge]) -> np.ndarray:
    links = np.zeros((len(names),) * 2)
    for source, target, _ in edges:
        links[names.index(source), names.index(target)] += 1
    return links + links.T


def _given_side(net: Net, edges: Mapping[str, _Edge], text: str) -> set[str]:
    cut, names = [name.strip() for name in text.split(",")], [t.name for t in net.transitions]
    for name in cut:
        if name not in edges:
            raise InputError(f"unknown place {name} in the cut", hint=did_you_mean(name, edges))
    count, labels = csgraph.connected_components(_adjacency(names, [edges[p] for p in edges if p not in cut]))
    if count < 2:
        raise InputError(f"the cut {text} does not split the net")
    return {name for name, label in zip(names, labels, strict=True) if label == labels[0]}


def _even_side(net: Net, edges: Mapping[str, _Edge]) -> set[str]:
    """Order the transitions by Fiedler's vector, and split where few places are cut for the size of the halves."""
    names = [t.name for t in net.transitions]
    links = _adjacency(names, list(edges.values()))
    order = np.argsort(np.linalg.eigh(csgraph.laplacian(links))[1][:, 1], kind="stable")
    size = min(range(1, len(names)), key=lambda k: links[np.ix_(order[:k], order[k:])].sum() / min(k, len(names) - k))
    return {names[index] for index in order[:size]}


def _side(members: Sequence[str], edges: Sequence[_Edge]) -> _Side:
    inner = [edge for edge in edges if edge.source in members and edge.target in members]
    entries = [name for name in members if any(e.target == name and e.source not in members for e in edges)]
    exits = [name for name in members if any(e.source == name and e.target not in members for e in edges)]
    tokens = _distances(members, inner)
    pairs = [(u, w, tokens[members.index(u), members.index(w)]) for u in entries for w in exits if u != w]
    return _Side(inner, [_Edge(u, w, int(count)) for u, w, count in pairs if count < math.inf], exits)


class _System:
    """A marked graph, solved exactly."""

    def __init__(self, outer: Analysis, edges: Sequence[_Edge], rates: Mapping[str, float], tokens: int) -> None:
        places = {f"p{index}": edge for index, edge in enumerate(edges)}
        transitions = [
            Transition(
                name,
                {place: ONE for place, edge in places.items() if edge.target == name},
                {place: ONE for place, edge in places.items() if edge.source == name},
                Exponential(constant(rates[name])),
                servers=None,
            )
            for name in dict.fromkeys(edge.target for edge in edges)
        ]
        net = Net({name: Place.named(name, edge.tokens) for name, edge in places.items()}, transitions)
        self._net = net.within(dict.fromkeys(places, tokens))
        model = Markings(self._net)
        self._analysis = outer.nested(model, explore(model, outer.max_states, quiet=True))
        self.throughput = self._mean(Reward(actions=((transitions[0].name, ONE),)))

    def _mean(self, reward: Reward) -> float:
        answer = self._analysis.solve(LongRun(reward, precision=Precision(0.0, 1e-7)))
        return float(answer.lower + answer.upper) / 2

    def backlog(self, name: str, skipped: int) -> float:
        """Return the mean enabling degree that a transition would have if the first `skipped` places were not there."""
        (transition,) = (t for t in self._net.transitions if t.name == name)
        inputs = {place: ONE for place in list(self._net.places)[skipped:] if place in transition.inputs}
        return self._mean(Reward(self._net.degree(replace(transition, inputs=inputs))))


def _iterate(
    outer: Analysis, net: Net, edges: Mapping[str, _Edge], first: set[str]
) -> tuple[list[float], int, list[str]]:
    own = {t.name: to_float(t.intensity.value) for t in net.transitions}
    cut = {name: edge for name, edge in edges.items() if (edge.source in first) != (edge.target in first)}
    sides = [_side([name for name in own if (name in first) == half], list(edges.values())) for half in (True, False)]
    skeleton, tokens = [*cut.values(), *sides[0].abstract, *sides[1].abstract], sum(e.tokens for e in edges.values())
    tuned, throughputs = dict(own), [math.nan, math.nan]
    with track("tuning the two halves") as report:
        for turn in range(2 * _ROUNDS):
            side, other = sides[turn % 2], sides[1 - turn % 2]
            # The side's own abstract places change nothing here: they only observe.
            half = _System(outer, [*side.inner, *skeleton], own | {name: tuned[name] for name in other.exits}, tokens)
            throughputs[turn % 2] = half.throughput
            if half.throughput == 0:
                return [0.0, 0.0], 1, list(cut)
            if turn > 1 and abs(throughputs[0] - throughputs[1]) <= _AGREEMENT * half.throughput:
                break
            ratios = {
                name: half.throughput / half.backlog(name, len(side.inner)) for name in side.exits
            }  # Little's law
            tuned |= _scaled(outer, skeleton, tuned, ratios, half.throughput, tokens)
            report(turn)
    return throughputs, turn // 2 + 1, list(cut)


def _scaled(
    outer: Analysis,
    skeleton: Sequence[_Edge],
    rates: dict[str, float],
    ratios: Mapping[str, float],
    throughput: float,
    tokens: int,
) -> dict[str, float]:
    """Return rates in the given ratios that make the skeleton reach `throughput`, or come as near as it can."""

    def scaled(logarithm: float) -> dict[str, float]:
        return {name: rate * math.exp(logarithm) for name, rate in ratios.items()}

    def excess(logarithm: float) -> float:
        return _System(outer, skeleton, rates | scaled(logarithm), tokens).throughput / throughput - 1

    sign = 1 if excess(0.0) < 0 else -1
    near, far = 0.0, 0.1 * sign
    while excess(far) * sign < 0:
        near, far = far, 4 * far
        if abs(far) > _LARGEST_SCALE:
            return scaled(near)
    return scaled(optimize.brentq(excess, near, far, xtol=1e-6))
