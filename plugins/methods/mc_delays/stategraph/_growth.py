"""Telling early that markings grow without end: by a path that comes back with more tokens."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mc.errors import flag
from mc.expr import parts
from mc_delays._game import Marking
from mc_delays.stategraph._game import MarkingsGrow, NetGame
from mc_petri.delays import Exponential
from mc_petri.net import Net

_ENDS_TRIED, _STARTS_TRIED = 12, 4  # limits on the stretches of one path that are tested
#: Growth that is not proven endless is taken to be so from this many nodes on, unless the user sets a limit.
_LIKELY, _SUSPICIOUS = 2**13, 2**16
_FAR = 10**6  # so many more tokens stand for any number


class GrowthWatch:
    """`look` is called each time the graph has doubled."""

    def __init__(self, net: Net, game: NetGame, *, may_guess: bool) -> None:
        self._places, self._game, self._may_guess = list(net.places), game, may_guess
        levels, read = {name: np.inf if p.capacity is not None else 0 for name, p in net.places.items()}, []
        for t in net.transitions:
            read += [t.guard, t.weight, t.intensity, *t.amounts, *[net.degree(t)] * isinstance(t.delay, Exponential)]
            for name, count in [*t.inputs.items(), *t.inhibitors.items()]:
                if count.is_constant:  # twice, as the intermediate marking is tested too
                    levels[name] = max(levels[name], 2 * count.value)
                else:
                    read.append(net.tokens(name))
        #: For each place: the count from which more tokens change nothing for its constant arcs; and whether a guard, a
        #: rate, a weight or a multiplicity depends on it.
        self._saturation = np.array(list(levels.values()))
        self._read = np.isin(self._places, [part.value.name for part in parts(read) if part.op == "variable"])
        self._peaks: list[Any] = []

    def look(self, path: Sequence[tuple[Marking, Any]], size: int) -> None:
        """`path` holds the markings and timings from the initial node to a recent one."""
        self._peaks.append(np.max(list(self._game.markings), axis=0))
        recent = self._peaks[-3:]
        rising: Any = (np.diff(recent, axis=0) > 0).all(axis=0)
        tokens = np.array([marking.valuation for marking, _ in path], np.int64)
        for start, end, repeats in self._pumps(path, tokens):
            growing = tokens[end] > tokens[start]
            names = ", ".join(name for name, grows in zip(self._places, growing, strict=True) if grows)
            if repeats and not (growing & self._read).any():  # nothing can tell the next turn from this one
                raise MarkingsGrow(
                    f"state limit: the markings grow without end, as a cycle of firings keeps adding to {names}",
                    hint="bound the net, for instance with a capacity",
                )
            is_large = self._may_guess and size >= (_LIKELY if repeats else _SUSPICIOUS)
            if is_large and rising[growing].all() and self._is_unchecked(path[start:end], growing):
                raise MarkingsGrow(
                    f"state limit: after {size:,} nodes the markings keep growing, in {names}",
                    hint=f"bound the net, or go on with {flag('--max-states')} N",
                )

    def _pumps(self, path: Sequence[tuple[Marking, Any]], tokens: Any) -> Iterator[tuple[int, int, bool]]:
        """Yield stretches that only add tokens, to places too full for arcs to tell; and if the timing repeats."""
        for end in np.unique(np.linspace(0, len(path) - 1, _ENDS_TRIED).astype(int))[::-1].tolist():
            back = tokens[end::-1]
            gains, full = back[0] - back, np.minimum.accumulate(back) >= self._saturation
            covered = ((gains == 0) | ((gains > 0) & full)).all(axis=1) & gains.any(axis=1)
            starts = (end - np.flatnonzero(covered)).tolist()
            repeating = [start for start in starts if path[start][1] == path[end][1]]
            for start in (repeating or starts)[:_STARTS_TRIED]:
                yield start, end, bool(repeating)

    def _is_unchecked(self, stretch: Sequence[tuple[Marking, Any]], growing: Any) -> bool:
        """Say whether no guard or rate would stop the stretch, even with a great many more tokens."""
        running = self._game.running
        return all(running(tuple((each.valuation + _FAR * growing).tolist())) == each.running for each, _ in stretch)
