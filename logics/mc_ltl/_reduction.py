"""A path formula on a model, reduced to reaching some states of a product."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from mc import Analysis, MarkovChain, Model, NotApplicable
from mc.decisions import DecisionProcess
from mc.space import Indices, Mask, StateSpace
from mc_ltl.omega import ltl
from mc_ltl.omega.acceptance import bottoms, recurrent
from mc_ltl.omega.automaton import Automaton
from mc_ltl.omega.ltl import Ltl
from mc_ltl.omega.paths import paths_of
from mc_ltl.omega.product import Product, labelling
from mc_ltl.omega.spaces import ProductChain, ProductDecisions
from mc_numerics.choices.intervals import IntervalProcess
from mc_temporal.evaluation import Evaluation
from mc_temporal.formulas import Formula


def readings(formula: Ltl, atoms: Sequence[Formula], evaluation: Evaluation) -> Iterator[dict[int, Mask]]:
    """Yield the states where each literal surely holds; and then, if an atom is undecided, those where it may."""
    ends = {}
    for number in formula.literals:
        surely, possibly = map(evaluation.analysis.mask, evaluation.enclosure(atoms[number >> 1]))
        ends[number] = (~possibly, ~surely) if number & 1 else (surely, possibly)
    yield {number: surely for number, (surely, _) in ends.items()}
    if not all(np.array_equal(*pair) for pair in ends.values()):
        yield {number: possibly for number, (_, possibly) in ends.items()}


def derived(analysis: Analysis, model: Model, space: StateSpace | None = None) -> Analysis:
    """Return the analysis of a product. The solver that the user named answers it."""
    model.approximation, model.details = analysis.model.approximation, analysis.model.details
    return analysis.resumed(analysis.nested(model, space))


class Reduction:
    """The probability of the formula is at least that of reaching `won`, and at most that of avoiding `lost`.

    Where one of them is None, the other gives the probability itself.
    """

    analysis: Analysis
    #: The wanted states of the model, and the state of the product that each starts in.
    wanted: Indices
    roots: Indices
    #: The states in which the automaton has accepted, and those in which it has rejected.
    accepted: Mask
    rejected: Mask

    @property
    def goals(self) -> tuple[Mask | None, Mask | None]:
        """`won` and `lost`."""
        raise NotImplementedError


class StoredReduction(Reduction):
    """For a chain, or for the maximum or the minimum of a decision process."""

    def __init__(
        self, analysis: Analysis, automaton: Automaton, literals: Mapping[int, Mask], where: Mask | None,
        maximum: bool | None,
    ) -> None:  # fmt: skip
        given, self._maximum = analysis.space, maximum
        whole = given.process if isinstance(given, IntervalProcess) else given
        if not isinstance(whole, MarkovChain | DecisionProcess):
            raise NotApplicable(f"this formula needs a Markov chain or a decision process, and this is a {whole.kind}")
        paths, choosing = paths_of(whole), isinstance(whole, DecisionProcess)
        self.wanted = whole.initial if where is None else np.flatnonzero(where).astype(np.int32)
        labels, weights = labelling(literals, whole.size), whole.initial_weights if where is None else None
        product = Product(
            paths.matrix, paths.loops, labels, automaton, self.wanted, analysis.max_states, absorbing=choosing
        )
        self._product, self.accepted, self.rejected = product, product.accepted, product.rejected
        self.roots = np.arange(len(self.wanted), dtype=np.int32)
        self._space = (
            ProductDecisions(whole, product, weights)
            if isinstance(whole, DecisionProcess)
            else ProductChain(whole, product, weights)
        )
        model = Model()
        model.continuous, model.nondeterministic = whole.continuous, choosing
        space: StateSpace = self._space
        if isinstance(given, IntervalProcess) and isinstance(space, ProductDecisions):
            space = given.through(space)
        self.analysis = derived(analysis, model, space)

    @cached_property
    def goals(self) -> tuple[Mask | None, Mask | None]:
        product, automaton = self._product, self._product.automaton
        if automaton.formula.is_cosafe:
            return product.accepted, None
        if automaton.formula.is_safe:
            return None, product.rejected
        if self._maximum is None:
            return bottoms(product)[0], None
        # A scheduler can visit all of an end component for ever. The minimum is 1 less the maximum of the negation.
        condition = automaton.acceptance if self._maximum else ltl.negation(automaton.acceptance)
        space = self._space
        assert isinstance(space, ProductDecisions)
        staying = recurrent(product, condition, lambda inside: space.end_components(inside).number)
        return (product.accepted | staying, None) if self._maximum else (None, product.rejected | staying)
