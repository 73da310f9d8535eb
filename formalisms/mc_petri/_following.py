"""The way of one token through a net."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from mc.errors import InputError, NotApplicable, did_you_mean
from mc.expr import ONE, ZERO, Expr, parts
from mc.guarded import Action, Fail, Joint
from mc.progress import warn
from mc_guarded.following import ENDED, LOST, Followed, Leaving, Route, Tag
from mc_petri._invariants import Structure
from mc_petri.delays import Exponential, Immediate
from mc_petri.net import Net, Transition


def followed(net: Net, structure: Structure, actions: Sequence[Action], route: Route, again: bool) -> Followed:
    way = _Way(net, structure, route)
    tag = Tag([net.tokens(name) for name in way.places], [way.is_queue(name) for name in way.places])
    moves = {}
    for t in net.transitions:
        leavings = [
            Leaving(number, way.servers(t, name), *way.landing(t, name))
            for number, name in enumerate(way.places)
            if way.takes(t, name)
        ]
        if leavings or t.name in way.entries:
            moves[t.name] = tag.move(leavings, way.found(t, route.place) if t.name in way.entries else None, again)
    joined = [
        replace(each, move=Joint((each.move, moves[each.name])))
        if each.name in moves and not isinstance(each.move, Fail)
        else each
        for each in actions
    ]
    return Followed(tag, joined, way.entries, way.places)


class _Way:
    def __init__(self, net: Net, structure: Structure, route: Route) -> None:
        self._net, self._structure, self._route = net, structure, route
        named = {t.name: t for t in net.transitions}
        for name in (name for name in (route.place, *route.through) if name not in net.places):
            raise InputError(f"the net has no place {name}", hint=did_you_mean(name, net.places))
        for name in (name for name in (*route.after, *route.until) if name not in named):
            raise InputError(f"the net has no transition {name}", hint=did_you_mean(name, named))
        feeding = [t.name for t in net.transitions if route.place in t.outputs and not self._only_tests(t, route.place)]
        for name in (name for name in route.after or feeding or ["nothing"] if name not in feeding):
            raise InputError(f"{name} puts no token in {route.place}", hint=did_you_mean("", feeding))
        self.places, self._next = [route.place], dict[tuple[str, str], str | None]()
        for place in self.places:
            for t in (t for t in net.transitions if self.takes(t, place)):
                self._require_one(t, t.inputs[place])
                if not isinstance(t.delay, Exponential | Immediate) and t.servers != 1:
                    message = (
                        f"{t.name} has several servers with phases, and mc cannot tell which of them holds the token"
                    )
                    raise NotApplicable(message, t.place)
                self._next[t.name, place] = target = None if t.name in route.until else self._output(t, place)
                self.places += [target] if target and target not in self.places else []
        for name in (name for name in route.until if not any(name == taker for taker, _ in self._next)):
            raise InputError(f"{name} never takes the token, which passes only {', '.join(self.places)}")
        # A token that comes round again is still on its passage, so that starts none unless nothing else does.
        returning = {name for (name, _), target in self._next.items() if target == route.place}
        self.entries = route.after or tuple([name for name in feeding if name not in returning] or feeding)
        for name in self.entries:
            self._require_one(named[name], named[name].outputs[route.place])

    @staticmethod
    def _require_one(t: Transition, arc: Expr) -> None:
        if not (arc.is_constant and arc.value == 1):
            raise NotApplicable(f"{t.name} moves several tokens at once, so none of them can be followed", t.place)

    @staticmethod
    def _only_reads(t: Transition, place: str) -> bool:
        return place in t.inputs and place not in t.changes and len(t.inputs) > 1

    def _only_tests(self, t: Transition, place: str) -> bool:
        """A loop is a test, if the transition does something else. If not, it sends the token to the back."""
        return self._only_reads(t, place) and bool(t.changes)

    def takes(self, t: Transition, place: str) -> bool:
        return place in t.inputs and not self._only_tests(t, place)

    def _output(self, t: Transition, place: str) -> str | None:
        """A place invariant that holds the followed place lists where its tokens can be; another's are resources."""
        outputs, route = [name for name in t.outputs if name == place or not self._only_reads(t, name)], self._route
        invariants = self._structure.invariants[0]
        if route.through:
            outputs = [name for name in outputs if name in (route.place, *route.through)]
        elif own := [each for each in invariants if route.place in each and place in each]:
            outputs = [name for name in outputs if any(name in each for each in own)]
        else:  # in an open net, the invariants of the transition's other inputs are those of its resources
            returned = [each for each in invariants if any(name in each for name in t.inputs.keys() - {place})]
            outputs = [name for name in outputs if not any(name in each for each in returned)]
        if outputs[1:]:
            message = f"{t.name} may pass the token to {' or '.join(outputs)}"
            raise InputError(message, t.place, "name the places that it passes with --through, or through(...)")
        for name in outputs:
            self._require_one(t, t.outputs[name])
        return next(iter(outputs), None)

    def servers(self, t: Transition, place: str) -> Expr:
        """Return how many of a place's tokens are served. A rate mu * min(Queue, c) is that of c servers."""
        tokens = self._net.tokens(place)
        if not (self._route.in_order and isinstance(t.delay, Exponential) and tokens in parts([t.delay.rate])):
            return self._net.degree(t)
        busy, *others = (each for each in _factors(t.delay.rate) if tokens in parts([each]))
        is_count = busy is tokens or (busy.op == "min" and busy.type is int and tokens in busy.args)
        if t.servers == 1 and is_count and not others:
            return busy
        count = "one server" if t.servers == 1 else "its servers"
        warn(f"the rate of {t.name} is taken as the speed of {count}, which depends on {place}", t.place)
        return self._net.degree(t)

    def is_queue(self, place: str) -> bool:
        served = [self.servers(t, place) for t in self._net.transitions if self.takes(t, place)]
        return self._route.in_order and any(each is not self._net.tokens(place) for each in served)

    def found(self, t: Transition, place: str) -> Expr:
        """Return how many are ahead of a token that the transition puts in a place."""
        return self._net.tokens(place) + t.changes.get(place, ZERO) - ONE

    def landing(self, t: Transition, place: str) -> tuple[int, Expr]:
        if (target := self._next[t.name, place]) is None:
            return ENDED if t.name in self._route.until else LOST, ZERO
        return self.places.index(target), self.found(t, target)


def _factors(rate: Expr) -> list[Expr]:
    if rate.op in ("*", "real"):
        return [factor for each in rate.args for factor in _factors(each)]
    return [*_factors(rate.args[0]), ONE / rate.args[1]] if rate.op == "/" else [rate]
