"""What logics and solvers may ask of a state space that is no Markov chain, as its process has timers."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from mc.space import Csr, Indices, Mask, StateSpace, Vector

AGED = "a marking can be entered while a timer runs"


class Paths(NamedTuple):
    matrix: Csr
    #: The weight of each node's self-loop, beside any in `matrix`. A deadlock has one.
    loops: Vector
    #: Each node's state. A state has several nodes if the ages of timers decide what can follow it.
    states: Indices
    #: The nodes in which the process starts.
    roots: Indices
    #: Says whether almost every path comes to a bottom component, and then sees all of it again and again.
    is_fair: Callable[[], bool] = lambda: True


class GraphSpace(StateSpace):
    """Its paths are those of a graph on its states, whose weights need be neither rates nor probabilities."""

    #: As in a `MarkovChain`.
    matrix: Csr
    loops: Vector


class MarkingSpace(StateSpace):
    """A process with timers. A value in one of its states speaks of entering that state with all timers fresh."""

    #: Why the methods for one timer at a time do not apply, if that is known.
    obstacle: str | None = None

    @abstractmethod
    def valuations(self) -> list[tuple[int, ...]]:
        """Return each state's values of the model's variables."""

    @abstractmethod
    def aged(self) -> Mask:
        """Return the states that can be entered while a timer runs or is frozen."""


class ManyTimers(MarkingSpace):
    """Several timers run at once, so their ages decide what can follow a marking."""

    @abstractmethod
    def paths(self) -> Paths:
        """Return a graph that has the paths of the process."""
