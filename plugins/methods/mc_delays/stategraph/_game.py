"""A timed net in the token game of models with clocks. Every transition is a clock, as the graphs keep the times."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

from mc import LimitError
from mc.expr import INT_MAX, indicator
from mc.guarded import Action, Step
from mc_delays._game import Game, Marking
from mc_guarded.clocked import Clock, ClockedModel, Law
from mc_petri.lowering import Markings, faults
from mc_petri.net import Net


class TooLarge(LimitError):
    """The graph does not close within its limit."""


class MarkingsGrow(TooLarge):
    """The markings are to blame, and not the ages or firing domains."""


class NetGame(Game):
    def __init__(self, net: Net) -> None:
        places = Markings(replace(net, transitions=[]))
        places.actions = tuple(Action(t.name, fault) for t in net.transitions for fault in faults(net, t))
        clocks = [
            Clock(t.name, indicator(net.concession(t)), Step(), Law(), interruptions=net.interruptions(t))
            for t in net.transitions
        ]
        super().__init__(ClockedModel(places, clocks), math.inf)
        self._effects = [
            [(self.places[old], self.reader(new)) for old, new in net.after(t).items()] for t in net.transitions
        ]
        self.start, self.fire = self.initial[0][1], lru_cache(maxsize=2**13)(self._fire)

    def _fire(self, source: Marking, fired: int) -> tuple[Marking, list[int]]:
        """Return the next marking, and the persistent transitions: those enabled before, midway and after."""
        tokens, clocks = list(source.valuation), self.clocks
        for place, new in self._effects[fired]:
            tokens[place] = new(source.valuation)
            if tokens[place] >= INT_MAX:
                raise MarkingsGrow(f"state limit: the markings grow past {INT_MAX:,} tokens, after {source}")
        target, name = self[tuple(tokens)], clocks[fired].name
        return target, [
            t
            for t in source.enabled
            if target.running[t]
            and t != fired
            and (name not in clocks[t].interruptions or source.fate(t, 1, name, target)[0])
        ]
