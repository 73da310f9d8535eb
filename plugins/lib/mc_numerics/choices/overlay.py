"""State spaces that are a decision process and something more, such as bounds on its probabilities."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping

from mc import Reward
from mc.expr import Expr
from mc.space import Mask, StateSpace, Vector
from mc_guarded.markings import GraphSpace
from mc_numerics.choices.process import SameStates, SparseDecisions
from mc_numerics.paths import PathStep


class Overlay(SameStates, GraphSpace):
    """It has the states and the graph of `process`. It is no `DecisionProcess`, so no solver mistakes it for that."""

    def __init__(self, process: SparseDecisions, kind: str) -> None:
        self.process, self.kind, self.size, self.transitions = process, kind, process.size, process.transitions
        self.initial, self.initial_weights, self.deadlocks = process.initial, process.initial_weights, process.deadlocks
        self.matrix, self.loops = process.matrix, process.loops
        self.extra_roundings, self.underflow = process.extra_roundings, process.underflow

    def reward_rates(self, reward: Reward) -> Vector:
        return self.process.reward_rates(reward)

    def jump(self, source: int, target: int) -> tuple[str, float | None]:
        return self.process.jump(source, target)

    def predecessors(self, states: Mask) -> Mask:
        return self.process.predecessors(states)

    def reaching(self, goal: Mask, through: Mask) -> Mask:
        return self.process.reaching(goal, through)

    def facts(self) -> Mapping[str, str]:
        return self.process.facts()


class Opaque(StateSpace):
    """The graph on its states does not tell which probabilities are 0 and 1."""


class Walkable(StateSpace):
    """It finds its own paths, in real time."""

    @abstractmethod
    def path_to(self, goal: Expr) -> list[PathStep]:
        """Return a path to a condition, or no step if there is none."""

    @abstractmethod
    def random_path(self, goal: Expr, steps: int, seed: int) -> list[PathStep]:
        """Return a path of so many steps, or up to a condition, on which each choice is as likely as any other."""
