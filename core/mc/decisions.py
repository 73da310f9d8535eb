"""Nondeterminism: models that leave choices to a scheduler, and their state spaces.

In discrete time such a model is a Markov decision process (MDP). In continuous time it is a Markov automaton: a state
either offers choices, which take no time, or waits for a race of exponential delays.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from mc.errors import NotApplicable
from mc.guarded import GuardedModel
from mc.model import Model, Reward
from mc.space import Csr, Indices, Mask, StateSpace, Vector

if TYPE_CHECKING:
    from fractions import Fraction

    import numpy as np
    from numpy.typing import NDArray

__all__ = ["DecisionProcess", "EndComponents", "GuardedDecisions", "PythonDecisions"]


def copy_vocabulary(source: Model, target: Model) -> None:
    """Give a model that wraps another all that a property may say of that."""
    for name in ("continuous", "constants", "names", "labels", "rewards", "measures", "counts_are_conditions"):
        setattr(target, name, getattr(source, name))


class GuardedDecisions(Model):
    """Guarded commands among which a scheduler chooses. It takes its names and rewards from `commands`.

    Each action is a choice, or one for each way through its `Pick`s. A choice's weights are divided by their sum. In
    continuous time that holds of the immediate actions, whose states are kept, and the others race as in a chain.
    The actions of each set in `together`, by their indices, make one choice between them.
    """

    nondeterministic = True

    def __init__(self, commands: GuardedModel, together: Sequence[Collection[int]] = ()) -> None:
        self.commands, self.together = commands, [sorted(each) for each in together]
        copy_vocabulary(commands, self)

    def phrase(self, words: Sequence[str]) -> Any:
        return self.commands.phrase(words)

    def facts(self) -> Mapping[str, str]:
        return self.commands.facts()

    def same_process(self, other: Model) -> bool:
        return (
            isinstance(other, GuardedDecisions)
            and self.together == other.together
            and self.commands.same_process(other.commands)
        )


class PythonDecisions(Model, ABC):
    """An MDP given by plain Python; or, with `continuous` set, a Markov automaton. States are any hashable values.

    Build its `names`, `labels` and `rewards` from `mc.expr.observed`.
    """

    nondeterministic = True
    continuous = False

    @abstractmethod
    def initial(self) -> Mapping[Any, float]:
        """Return the initial states with their probabilities."""

    @abstractmethod
    def choices(self, state: Any) -> Iterable[tuple[str, Mapping[Any, float]]]:
        """Yield each action that can be chosen, with the probabilities of its next states."""

    def delays(self, state: Any) -> Iterable[tuple[Hashable, float] | tuple[Hashable, float, str]]:
        """In a Markov automaton, where there is no choice: yield what `PythonModel.successors` would."""
        return ()

    def describe(self, state: Any) -> str:
        return repr(state)


class EndComponents(NamedTuple):
    """The maximal sets of states in which a scheduler can stay for ever, and come back to each."""

    #: Each state's component, counted from 0; or −1.
    number: Indices
    #: The choices that stay in their component.
    inner: Mask


class DecisionProcess(StateSpace):
    """An MDP or a Markov automaton. It is no `MarkovChain`, and answers only `Optimum` queries.

    State s has the choices from `starts[s]` to `starts[s + 1]`, and at least one: a deadlock has a self-loop.
    """

    continuous: bool
    starts: NDArray[np.int64]
    #: A row of probabilities for each choice, self-loops included.
    choices: Csr
    #: In a Markov automaton, the rate at which a state takes its one row; 0 where it offers actions. In an MDP, all 1.
    exits: Vector
    #: The graph of all choices together: a row for each state, in which a column may repeat.
    matrix: Csr
    #: Self-loops are in `matrix`, so this is all 0.
    loops: Vector

    @abstractmethod
    def action(self, choice: int) -> str:
        """Return the name of a choice, which may be empty."""

    @abstractmethod
    def action_rewards(self, reward: Reward) -> Vector:
        """Return the mean amount that each choice accumulates through its actions, each time that it is taken."""

    @abstractmethod
    def predecessors(self, states: Mask) -> Mask:
        """Return the states with a choice that may lead into `states`."""

    @abstractmethod
    def reaching(self, goal: Mask, through: Mask) -> Mask:
        """Return `goal` and the states with a path to it that stays in `through` until it arrives."""

    @abstractmethod
    def end_components(self, states: Mask, choices: Mask | None = None) -> EndComponents:
        """Return the maximal end components within some states, and some choices."""

    @abstractmethod
    def induced(self, chosen: NDArray[Any] | None) -> StateSpace:
        """Return the process that takes the `chosen` choice in each state; or with None, each as likely as any other.

        It has the same states. An MDP gives a DTMC, and a Markov automaton one with nothing left to choose.
        """

    def reward_rates(self, reward: Reward) -> Vector:
        if reward.actions:
            raise NotApplicable(
                "in a decision process, what a state accumulates through its actions depends on the choice"
            )
        return self.evaluate(reward.state).astype(float, copy=False)

    def valuations(self) -> Mapping[str, NDArray[Any]]:
        """Return each variable's value in every state, if states are valuations."""
        return {}

    def exact_choices(self, state: int) -> Sequence[Mapping[int, Fraction]]:
        """Return a state's rows as the model states them, a race's as rates; or raise NotApplicable."""
        raise NotApplicable("this state space does not know its probabilities as fractions")

    def exact_rewards(self, reward: Reward, state: int) -> tuple[Fraction, Sequence[Fraction]]:
        """Return a state's own reward and its `action_rewards` with no rounding, or raise NotApplicable."""
        raise NotApplicable("this state space does not know its rewards as fractions")
