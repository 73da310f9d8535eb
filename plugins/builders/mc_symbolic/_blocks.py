"""The blocks of the coarsest bisimulation that keeps what a property sees. Each is known by one of its states."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any

from numpy.typing import NDArray

from mc import NotApplicable, Reward
from mc.expr import Expr, Value, total
from mc.focus import Footprint
from mc_compiler.evaluation import Evaluator
from mc_compiler.packing import Layout
from mc_guarded.interpreter import Firing, firings
from mc_numerics.choices.amounts import by_action
from mc_symbolic._branches import Branch
from mc_symbolic._encoding import Cases, Set
from mc_symbolic._refinement import Partition, refine
from mc_symbolic._space import DiagramSpace
from mc_symbolic.work import working

_CHOICES_PER_BLOCK = 10  # for their limit: a rule of thumb


class Blocks:
    """With `has_choices`, the weights of the `branches` are over choices: states, together with all that is picked."""

    def __init__(
        self,
        space: DiagramSpace,
        branches: Sequence[Branch],
        footprint: Footprint,
        is_timeless: bool,
        *,
        has_choices: bool,
    ) -> None:
        if footprint.sees_jumps:
            space.require_visible_jumps()
        self._space, self._branches, code = space, branches, space.code
        stopped, certain, passing = space.where(footprint.settled), code.none, space.passing
        if until := space.until_of(footprint.query):  # the states of probability 0 are one block, as are those of 1
            possible, certain = space.extremes(*until)
            stopped = space.complement(possible) | certain
        states = space.closure(space.entries, code.image, ~stopped, code.all)
        moving, earning = states & ~stopped, code.none
        first: list[Sequence[Set]] = [[certain], [stopped], [moving & space.dynamics.vanishing]]
        first += [[moving & space.deadlocked]]
        first += [list(space.cases(x, (moving if until else states) & ~passing).values()) for x in footprint.reads]
        #: The reward of each state or choice, per unit of time or per step.
        self.rewards = {reward: self._rates(reward, moving & ~passing) for reward in footprint.rewards}
        for cases in self.rewards.values():
            earning |= code.for_some_picks(code.union(on for rate, on in cases.items() if rate.value != 0))
        if has_choices:  # there a state's own reward counts apart from its choices'
            own = [space.cases(reward.state, moving) for reward in footprint.rewards]
            first += [list(cases.values()) for cases in own]
            earning |= code.union(on for cases in own for rate, on in cases.items() if rate.value != 0)
        kinds = self._by_amounts(footprint.rewards, moving & ~passing, first) if footprint.sees_jumps else [branches]
        self._silent = self._with_one_successor(moving & ~earning) if is_timeless else code.none
        self._partition, choices = Partition(code, states & ~self._silent, space.most_blocks), None
        moving &= ~self._silent
        if has_choices:
            offered = code.union(on for each in branches for on in each.weights.values())
            choices = Partition(code, moving & offered, _CHOICES_PER_BLOCK * space.most_blocks)
        for cases in self.rewards.values():
            list((choices or self._partition).split(list(cases.values())))
        for sets in first:
            list(self._partition.split(sets))
        refine(self._partition, code, kinds, moving, self._silent, choices)
        blocks, self._stopped = self._partition.blocks, stopped
        self.picks = [code.pick(until[1] if until and each & certain != code.none else each) for each in blocks]

    def _rates(self, reward: Reward, among: Set) -> Cases:
        space, names = self._space, dict(reward.actions)
        terms = [space.cases(reward.state, among)]
        for branch in (each for each in self._branches if each.action in names):
            if branch.domain & space.passing != space.nothing:
                raise NotApplicable("the symbolic builder takes no reward on an immediate action")
            amounts = space.cases(
                total(x for name, x in reward.actions if name == branch.action), among & branch.domain
            )
            terms.append(space.code.combined(lambda a, b: a * b, branch.weights, amounts))
        return space.code.added(terms, among)

    def _by_amounts(
        self, rewards: Collection[Reward], among: Set, first: list[Sequence[Set]]
    ) -> list[Sequence[Branch]]:
        """Group the branches by what they earn, and add to `first` how much. A budget sees more than the mean."""
        space, kinds = self._space, defaultdict(list)
        earned = by_action((each.action for each in self._branches), list(rewards))
        for branch, amounts in zip(self._branches, earned, strict=True):
            kinds[amounts].append(branch)
        for amounts, members in kinds.items():
            enabled = among & space.code.for_some_picks(space.code.union(each.domain for each in members))
            first += [list(space.cases(amount, enabled).values()) for amount in amounts]
        first += [list(space.cases(reward.state, among).values()) for reward in rewards]
        return list(kinds.values())

    def _with_one_successor(self, among: Set) -> Set:
        """Return the states that have one successor, and do not stay among such states for ever."""
        space, code = self._space, self._space.code
        once = twice = code.none
        for branch in self._branches:
            domain = code.for_some_picks(branch.domain)
            is_picked = code.for_some_picks(branch.relation) != branch.relation
            once, twice = once | domain, twice | (domain if is_picked else once & domain)
        single = among & once & ~twice & ~space.entries
        return space.closure(space.reached & ~single, code.preimage, code.all, single) & single

    def listed(self) -> Iterator[tuple[tuple[int, ...], Set, bool]]:
        """Yield each block's state, as a valuation and as a set; and whether the property is settled there."""
        code = self._space.code
        with working(code.manager, "listing the quotient", len(self.picks)) as report:
            for number, valuation in enumerate(self.picks):
                yield valuation, (point := code.state(valuation)), self._stopped & point == point
                report(number)

    def outcomes(self, found: Iterable[Firing]) -> Iterator[tuple[int, Fraction, str]]:
        """Yield each firing's block, weight and action."""
        code = self._space.code
        for action, weight, target in found:
            while self._silent != code.none and self._silent & code.state(target) != code.none:
                target = firings(self._space.model, target)[0].target
            yield self._partition.block_of(target), Fraction(weight), action

    def start(self) -> dict[int, Value]:
        """Return the initial probability of each block that has one."""
        space, shares = self._space, defaultdict[int, Fraction](Fraction)
        if isinstance(space.model.initial, Expr):
            cases = space.cases(space.model.initial_weight or total([1]), space.entries)
            for number, block in enumerate(self._partition.blocks):
                if block & space.entries != space.nothing:
                    shares[number] += sum(Fraction(x.value) * space.code.count(block & s) for x, s in cases.items())
        else:
            for valuation, weight in space.model.initial.items():
                if weight > 0:
                    shares[self._partition.block_of(valuation)] += Fraction(weight)
        whole = sum(shares.values())
        return {number: share / whole for number, share in shares.items() if share}


class OfBlocks:
    """A state space of blocks. It can evaluate only what their partition respects."""

    def _know(self, space: DiagramSpace, picks: Sequence[tuple[int, ...]]) -> None:
        self._model, self._layout = space.model, Layout(space.model.variables)
        self._states = self._layout.pack(picks)

    def evaluate(self, expr: Expr) -> NDArray[Any]:
        return Evaluator(self._layout, expr, self._model.describe)(self._states)

    def evaluate_in(self, expr: Expr, states: NDArray[Any]) -> NDArray[Any]:
        return Evaluator(self._layout, expr, self._model.describe)(self._states[states])

    def describe(self, state: int) -> str:
        return self._model.describe(self._layout.unpack(self._states[state]))
