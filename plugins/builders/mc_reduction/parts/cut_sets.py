"""The minimal cut sets of a condition, as a zero-suppressed diagram (Rauzy 1993). They are counted, not listed."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Sequence
from typing import Any

from oxidd.zbdd import ZBDDManager

from mc import NotApplicable
from mc.expr import Expr, Variable, constant, substitute
from mc.progress import track
from mc_guarded.fold import fold
from mc_reduction.parts._arranging import simplified
from mc_reduction.parts.conditions import RISING, Atoms
from mc_reduction.parts.diagrams import Encoder, Nodes, nodes_of
from mc_symbolic.managers import new_manager, within_memory


class CutSets:
    """The least sets of `events` that make a condition hold. Under negation, the negated events are dropped."""

    def __init__(self, condition: Expr, is_event: Callable[[Expr], bool]) -> None:
        flags: dict[Expr, Expr] = {}

        def note(expr: Expr, _: object) -> None:
            if is_event(expr):
                flags[expr] = Variable.flag(f"event {len(flags)}").expr
            elif expr.op == "variable":
                raise NotApplicable("cut sets need a condition that is made of events")

        fold(condition, note, {}, lambda expr: () if is_event(expr) else expr.args)
        atoms = Atoms({flag.value: flag.value for flag in flags.values()})
        plain = simplified(substitute(condition, dict(flags)), atoms)
        senses = atoms.senses(plain)
        classes: dict[Any, Any] = {}
        for atom in senses:
            (variable,) = atoms.parts(atom)
            for value, row in enumerate(classes.setdefault(variable, [{}, {}])):
                row[atom] = substitute(atom, {variable.expr: constant(bool(value))}).value
        code = Encoder(plain, atoms, classes, modular=False)
        #: In the order of the diagram's variables.
        self.events = sorted(
            (e for e in flags if flags[e].value in code.first), key=lambda e: code.first[flags[e].value]
        )
        is_monotone = all(senses[atom] == RISING and not row[atom] for row, _ in classes.values() for atom in row)
        with within_memory():
            nodes = nodes_of(code.manager, [code.root])
            self._nodes = _minimal(nodes if is_monotone else _upward_closure(code, nodes), code.count)

    def by_size(self) -> list[int]:
        """Return how many cut sets have 0, 1, 2, ... events. A long integer holds a family's counts side by side."""
        counts, (_, high, low, (root,)) = [0, 1], self._nodes
        for above, below in zip(high[2:].tolist(), low[2:].tolist(), strict=True):
            counts.append(counts[above] + counts[below])
        width, counts = counts[root].bit_length(), [0, 1]
        for above, below in zip(high[2:].tolist(), low[2:].tolist(), strict=True):
            counts.append((counts[above] << width) + counts[below])
        return [counts[root] >> shift & (2**width - 1) for shift in range(0, counts[root].bit_length(), width or 1)]

    def likeliest(self, probabilities: Sequence[float], count: int) -> list[tuple[float, list[Expr]]]:
        """Return the first cut sets by the product of their events' probabilities, by a best-first search."""
        variable, high, low = (each.tolist() for each in self._nodes[:3])
        best = [-1.0, 1.0]
        for node in range(2, len(high)):
            best.append(max(probabilities[variable[node]] * best[high[node]], best[low[node]]))
        root, found = self._nodes.roots[0], list[tuple[float, list[Expr]]]()
        heap: list[tuple[float, int, float, tuple[int, ...]]] = [(-best[root], root, 1.0, ())] * bool(root)
        while heap and len(found) < count:
            _, node, share, chosen = heapq.heappop(heap)
            while node > 1:  # the best way on is followed at once, so ties cost nothing
                taken = share * probabilities[variable[node]]
                ways = [(-taken * best[high[node]], high[node], taken, (*chosen, variable[node]))]
                ways += [(-share * best[low[node]], low[node], share, chosen)] * bool(low[node])
                (_, node, share, chosen), *others = sorted(ways)
                for other in others:
                    heapq.heappush(heap, other)
            found.append((share, [self.events[each] for each in chosen]))
        return found


def _upward_closure(code: Encoder, nodes: Nodes) -> Nodes:
    """Return the diagram of the sets of events that have a subset in which the condition holds."""
    closed = [code.manager.false(), code.manager.true()]
    with track("dropping negated events", len(nodes.high)) as report:
        for variable, high, low in zip(*(each[2:].tolist() for each in nodes[:3]), strict=True):
            closed.append(code.manager.var(variable).ite(closed[high] | closed[low], closed[low]))
            if len(closed) % 4096 == 0:
                report(len(closed))
    return nodes_of(code.manager, [closed[nodes.roots[0]]])


def _minimal(nodes: Nodes, count: int) -> Nodes:
    """For a monotone function: a least set with the top event is one of the high branch that is none of the low."""
    manager = new_manager(ZBDDManager, len(nodes.high))
    manager.add_vars(count)
    singletons, families = list(map(manager.singleton, range(count))), [manager.empty(), manager.base()]
    with track("finding the cut sets", len(nodes.high)) as report:
        for variable, high, low in zip(*(each[2:].tolist() for each in nodes[:3]), strict=True):
            without = families[low]
            families.append(singletons[variable].make_node(families[high] - without, without))
            if len(families) % 4096 == 0:
                report(len(families))
    return nodes_of(manager, [families[nodes.roots[0]]])
