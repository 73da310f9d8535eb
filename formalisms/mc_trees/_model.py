"""A fault tree as a model: a chain, one with open orders, or one with general delays."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from functools import cached_property

from mc import InputError, Model, NotApplicable, Reward
from mc.expr import Expr, Value, Variable, constant, indicator, parts
from mc.guarded import Action, GuardedModel
from mc.model import LazyMapping
from mc.queries import Query, Reach, ReachReward, Until
from mc_guarded.clocked import Clock, ClockedModel
from mc_guarded.modular import Modular, OpenOrder, Process
from mc_trees._laws import process_of
from mc_trees._lowering import Lowering
from mc_trees._pruning import Pruning
from mc_trees._structure import Structure
from mc_trees.outline import outline
from mc_trees.tree import STATIC, Aging, Curve, Kind, Stages, Tree, TreeModel

TOP = "failed"
_MISSION = 8760  # hours in a year, which is SCRAM's default too


class _Tree(TreeModel, Modular):
    lowering: Lowering

    @cached_property
    def _laws(self) -> dict[Variable, tuple[Stages | Aging | Curve, Value]]:
        events, lowering = self.tree.events, self.lowering
        laws = {lowering.variables[name]: (event.law, event.repair) for name, event in events.items()}
        return laws | {lowering.coins[name]: (law, 0) for name, law in lowering.draws.items()}

    def closed_form(self, variable: Variable) -> Process | None:
        return (
            process_of(*self._laws[variable])
            if variable in self._laws and variable not in self.lowering.bound
            else None
        )

    def pruned(self, part: Model, observed: Collection[Expr]) -> Model:
        return Pruning(self.lowering, part, observed).model()

    def admit(self, query: Query) -> None:
        """Open-PSA says nothing of paths. But if nothing ends a failure, to be failed at t is to have failed by t."""
        is_instant = isinstance(query, Until) and query.start == query.end
        if not self.tree.is_snapshot or is_instant or not isinstance(query, Until | Reach | ReachReward):
            return
        read = set(parts(each for each in query.operands().values() if isinstance(each, Expr)))
        for name in self.tree.below([name for name, failed in self.lowering.failed.items() if failed in read]):
            gate, event = self.tree.gates.get(name), self.tree.events.get(name)
            is_negating = gate and (gate.kind in (Kind.NOT, Kind.XOR) or gate.most is not None)
            if is_negating and any(each in self.tree.events for each in self.tree.below([name])):
                raise NotApplicable(
                    f"{name} negates an event, so the tree has a probability at a time and not by one",
                    hint="ask with F=t",
                )
            if event and (event.repair or (isinstance(event.law, Curve) and not event.law.is_rising)):
                raise NotApplicable(
                    f"the probability of {name} may fall, so the tree has one at a time and not by one",
                    hint="ask with F=t",
                )

    def of_tree(self, tree: Tree) -> TreeModel:
        return model_of(tree)

    def causes(self, name: str) -> Mapping[str, Expr]:
        lowering, tree = self.lowering, self.tree
        read = {part.value for part in parts([self.labels[name]]) if part.op == "variable"}
        below = list(
            tree.below(
                [tree.tops[0] if name == TOP else name, *(lowering.owner[v] for v in read if v in lowering.owner)]
            )
        )
        for each in below:
            if (gate := tree.gates.get(each)) and gate.kind not in STATIC:
                raise NotApplicable(
                    f"the tree is dynamic: at the {gate.kind} gate {each}, order matters, and a cut set has none",
                    gate.place,
                )
            if each in tree.events and lowering.variables[each] in lowering.bound:
                raise NotApplicable(
                    f"the tree is dynamic: event {each} depends on others, so sets of events have no one probability",
                    tree.events[each].place,
                )
        coins = {each: lowering.hit(each) for each in lowering.coins if each in tree.gates}
        return {each: lowering.by_itself(each) for each in below if each in tree.events} | coins

    def facts(self) -> Mapping[str, str]:
        tree = self.tree
        kinds = Counter(gate.kind.value for name, gate in tree.gates.items() if name not in tree.hidden)
        is_static = all(gate.kind in STATIC for gate in tree.gates.values())
        return {
            "top event": ", ".join(tree.tops),
            "events": f"{len(tree.events):,}",
            "gates": ", ".join(f"{count:,} {kind}" for kind, count in kinds.most_common()) + "; static" * is_static,
            "open order": ", ".join(self.lowering.structure.conflicting) or "none",
            "tree": "\n".join(outline(tree)),
        }

    def same_process(self, other: Model) -> bool:
        return isinstance(other, _Tree) and (other.tree.events, other.tree.gates) == (self.tree.events, self.tree.gates)


class _Chain(_Tree, GuardedModel):
    pass


class _Decisions(_Tree, OpenOrder):
    def lasts_until_rest(self, condition: Expr) -> bool:
        """No immediate action ends a failure, unless it hands over a spare that a repair has freed."""
        outputs = {*self.lowering.named, *(arg for each in self.lowering.named if each.op == "&" for arg in each.args)}

        def rises(expr: Expr) -> bool:
            return expr in outputs or expr.is_constant or (expr.op in ("&", "|") and all(map(rises, expr.args)))

        return rises(condition)


class _Clocked(_Tree, ClockedModel):
    pass


def model_of(tree: Tree) -> TreeModel:
    lowering = Lowering(structure := Structure(tree))
    timed, start = list(lowering.timed()), lowering.start
    actions = [*(each for each in timed if isinstance(each, Action)), *lowering.immediate()]
    clocks, commands = (
        [each for each in timed if isinstance(each, Clock)],
        (list(start), actions, {tuple(start.values()): 1}),
    )
    if clocks and structure.conflicting:
        first, second, *_ = structure.conflicting
        raise InputError(
            f"the order of {first} and {second} is open, which is not supported beside the law of {clocks[0].name}"
        )
    model: _Tree = (
        _Clocked(GuardedModel(*commands), clocks)
        if clocks
        else _Decisions(GuardedModel(*commands))
        if structure.conflicting
        else _Chain(*commands)
    )

    def label(name: str) -> Expr:
        if name == TOP and len(tree.tops) != 1:
            raise InputError(
                f"the tree has several tops: {', '.join(tree.tops)}", hint="ask about one of them by its name"
            )
        return lowering.failed[tree.tops[0] if name == TOP else name]

    if TOP in lowering.failed and list(tree.tops) != [TOP]:
        raise InputError(
            f'"{TOP}" is the label of the top event, and cannot name another element',
            (tree.gates.get(TOP) or tree.events[TOP]).place,
        )
    model.tree, model.lowering, model.constants = tree, lowering, tree.constants
    model.names = {name: constant(value) for name, value in tree.constants.items()}
    model.labels = LazyMapping([*(name for name in lowering.failed if name not in tree.hidden), TOP], label)
    model.rewards = LazyMapping(["downtime"], lambda _: Reward(indicator(label(TOP))))
    if tree.is_snapshot:
        model.measures = {f"{top} at {_MISSION}": f'P=? [ F={_MISSION} "{top}" ]' for top in tree.tops}
    else:
        model.measures = {"mean time to failure": f'T=? [ F "{TOP}" ]'}
        model.measures |= {"unavailability": f'S=? [ "{TOP}" ]'} if structure.repaired else {}
    return model
