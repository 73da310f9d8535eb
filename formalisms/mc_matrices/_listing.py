"""A chain as all these formats see it, and the way from a model to it and back."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mc import Analysis, InputError, MarkovChain, Model, NotApplicable, Reward, Source
from mc.decisions import DecisionProcess
from mc.errors import flag
from mc.expr import TRUE
from mc.expr.rows import rows_missing_one
from mc.progress import warn
from mc.space import Edges, Mask, Vector
from mc.tabular import TabularModel
from mc_guarded.declarations import MissingConstant
from mc_native.memory import require_memory
from mc_numerics.choices.tabular import Choices, TabularDecisions
from mc_numerics.derived import edges_of, entries_of, summed

#: No format has a place for it, so it travels as a state reward of this name.
INITIAL_DISTRIBUTION = "initial_distribution"
_AFTER_START = ".after_start"


@dataclass
class Listing:
    """When written, edges are sorted and distinct, and a deadlock has a self-loop, as the other tools need.

    A row is a state; or with `choices`, a choice. The sources of `edges` are rows, and so are transitions' rewards.
    """

    size: int
    continuous: bool
    edges: Edges
    labels: dict[str, Mask] = field(default_factory=dict)
    variables: dict[str, NDArray[Any]] = field(default_factory=dict)
    #: Each state's reward rate: its own, and that of its transitions.
    rewards: dict[str, tuple[Vector, Vector | None]] = field(default_factory=dict)
    describe: Callable[[int], str] = str
    choices: Choices | None = None
    #: The rewards that differ between the transitions of one row.
    uneven: set[str] = field(default_factory=set)
    untyped: str | None = None

    def note_amounts(self, name: str, rows: NDArray[Any], amounts: Vector) -> None:
        """Compare the rewards of single transitions with the means of their rows, which are all that is kept."""
        rates = self.rewards[name][1]
        if rates is not None and not np.allclose(rates[rows], amounts * self.totals[rows], rtol=1e-12, atol=0):
            self.uneven.add(name)

    @property
    def owners(self) -> NDArray[Any]:
        """The state of each row."""
        return np.arange(self.size) if self.choices is None else self.choices.states

    @property
    def first_rows(self) -> NDArray[Any]:
        return np.searchsorted(self.owners, np.arange(self.size + 1))

    @property
    def exits(self) -> Vector:
        """Each state's exit rate; 0 where a Markov automaton offers actions."""
        timed = True if self.choices is None or self.choices.timed is None else self.choices.timed
        return np.bincount(self.owners, self.totals * timed, self.size).astype(float)

    @property
    def kind(self) -> str:
        return (("DTMC", "CTMC") if self.choices is None else ("MDP", "MA"))[self.continuous]

    @property
    def totals(self) -> Vector:
        """Each row's sum, self-loops included."""
        return np.bincount(self.edges.sources, self.edges.values, len(self.owners)).astype(float)

    @property
    def starts(self) -> NDArray[Any]:
        return np.searchsorted(self.edges.sources, np.arange(len(self.owners) + 1))

    def model(self, source: Source) -> Model:
        labels, rewards, edges = dict(self.labels), dict(self.rewards), self.edges
        initial = np.flatnonzero(labels.pop("init")) if "init" in labels else np.zeros(1, int)
        weights = rewards.pop(INITIAL_DISTRIBUTION)[0][initial] if INITIAL_DISTRIBUTION in rewards else None
        try:
            if "deadlock" in labels:  # their self-loops were added on the way out
                sources = edges.sources if self.choices is None else self.owners[edges.sources]
                added = (sources == edges.targets) & np.isin(sources, np.flatnonzero(labels["deadlock"]))
                edges = Edges(*(part[~added] for part in edges))
            given: Any = {"variables": self.variables, "labels": labels, "rewards": rewards}
            if self.choices is None:
                chain = TabularModel(self.size, edges, initial, weights, continuous=self.continuous, **given)
                chain.untyped = self.untyped
                return chain
            given["rewards"], nothing = (
                {n: (own, None) for n, (own, _) in rewards.items()},
                Edges(*(p[:0] for p in edges)),
            )
            states = TabularModel(self.size, nothing, initial, weights, continuous=self.continuous, **given)
            totals = np.where(self.totals > 0, self.totals, 1.0)
            amounts = {name: moving / totals for name, (_, moving) in rewards.items() if moving is not None}
            model = TabularDecisions(states, self.choices, edges, amounts)
            model.rewards = {n: replace(r, uneven=TRUE) if n in self.uneven else r for n, r in model.rewards.items()}
            return model
        except InputError as error:
            raise InputError(f"{source.name}: {error.message}") from None


def check_jumps(edges: Edges, owners: NDArray[Any]) -> None:
    """Refuse probabilities that miss 1, before an exit rate hides that."""
    if (wrong := rows_missing_one(edges.sources, edges.values, len(owners))).any():
        total = edges.values[edges.sources == wrong.argmax()].sum()
        raise InputError(f"the probabilities of state {owners[wrong.argmax()]} must sum to 1, and sum to {total:.15g}")


def checked_size(size: int, source: Source) -> int:
    if not 0 < size < 2**31:
        raise InputError(f"{source.name} declares {size:,} states")
    require_memory(100 * size, f"a chain of {size:,} states")
    return size


def listing_of(analysis: Analysis) -> Listing:
    """States are listed in the order of their valuations."""
    model, chain = analysis.model, analysis.space
    if model.untyped:
        raise InputError(model.untyped)
    if not isinstance(chain, MarkovChain | DecisionProcess) or chain.matrix is None:
        hint = f"for a network of automata, add {flag('--option space=explicit')}"
        raise NotApplicable(
            f"only a stored Markov chain, MDP or Markov automaton can be written so, and not this {chain.kind}",
            hint=hint if isinstance(chain, MarkovChain) else None,
        )
    order = chain.order()
    number = np.argsort(order)
    require_memory(64 * (chain.transitions or 0), "the export")
    if isinstance(chain, DecisionProcess):
        listing, moving_of = _of_decisions(chain, order, number)
    else:
        listing, moving_of = _of_chain(analysis.chain, order, number)
    listing.describe = lambda state: chain.describe(int(order[state]))
    listing.labels = {"init": np.isin(order, chain.initial), "deadlock": chain.deadlocks[order]}
    for name, expr in _usable(model.labels, "label"):
        holds, free = chain.evaluate(expr)[order], name
        while free in listing.labels and (listing.labels[free] != holds).any():  # its own "init" or "deadlock"
            warn(f"label {free} is written as {(free := free + '_')}")
        listing.labels[free] = holds
    for name, expr in _usable(model.names, "name"):
        if not expr.is_constant and expr.type is not float:
            listing.variables[name] = chain.evaluate(expr)[order].astype(bool if expr.type is bool else np.int64)
    for name, reward in _usable(model.rewards, "reward"):
        moving = moving_of(reward) if reward.actions else None
        written = name + _AFTER_START * bool(chain.initial_reward(reward))
        if written != name:
            warn(f"reward {name} is written as {written}: no format holds what it earns before the first state")
        listing.rewards[written] = chain.reward_rates(Reward(reward.state))[order], moving
    if len(chain.initial) > 1 and chain.initial_weights is not None:
        warn(f"other tools will see several initial states; their probabilities are the reward {INITIAL_DISTRIBUTION}")
        listing.rewards[INITIAL_DISTRIBUTION] = (
            np.bincount(number[chain.initial], chain.initial_weights, chain.size).astype(float),
            None,
        )
    return listing


def _of_chain(chain: MarkovChain, order: Any, number: Any) -> tuple[Listing, Callable[[Reward], Vector]]:
    assert chain.matrix is not None
    loops = np.where(chain.deadlocks, 1.0, chain.loops)
    moves, looping = edges_of(chain.matrix), np.flatnonzero(loops)
    sources, targets = (number[np.append(ends, looping)] for ends in moves[:2])
    edges = edges_of(summed(sources, targets, np.append(moves.values, loops[looping]), (chain.size, chain.size)))
    return Listing(chain.size, chain.continuous, edges), lambda r: chain.reward_rates(Reward(actions=r.actions))[order]


def _of_decisions(space: DecisionProcess, order: Any, number: Any) -> tuple[Listing, Callable[[Reward], Vector]]:
    rows, counts = entries_of(space.starts, order)
    entries, lengths = entries_of(space.choices.indptr, rows)
    exits = np.repeat(space.exits[order], counts)
    sources, totals = np.repeat(np.arange(len(rows)), lengths), np.where(exits > 0, exits, 1.0)
    values = space.choices.data[entries] * totals[sources]
    edges = edges_of(summed(sources, number[space.choices.indices[entries]], values, (len(rows), space.size)))
    names = [re.sub(r"[^\w'.+]", "_", space.action(row)) for row in rows.tolist()]
    choices = Choices(np.repeat(np.arange(space.size), counts), names, exits > 0 if space.continuous else None)
    return Listing(
        space.size, space.continuous, edges, choices=choices
    ), lambda r: space.action_rewards(r)[rows] * totals


def _usable(table: Any, kind: str) -> list[tuple[str, Any]]:
    """Return the entries that have a value, under names that every format can hold."""
    entries, taken = [], set(table)
    for name in table:
        plain = re.sub(r"[^\w'#.]", "_", name) or "_"
        while plain != name and plain in taken:
            plain += "_"
        taken.add(plain)
        try:
            entries.append((plain, table[name]))
        except MissingConstant:
            continue
        if plain != name:
            warn(f"{kind} {name} is written as {plain}")
    return entries
