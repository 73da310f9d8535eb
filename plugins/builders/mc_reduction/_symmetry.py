"""Finding interchangeable blocks of variables.

Colour refinement, with one atom singled out at a time, only proposes blocks. The proof is that a transposition and a
cycle of them, which generate all their permutations, keep the model's term. For a ring, the cycle alone does.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from mc.expr import Expr, Variable, parts
from mc.focus import Footprint
from mc.guarded import Copies, GuardedModel, Step
from mc_guarded.moves import nodes, tests, written_twice
from mc_reduction._terms import Atom, Term, tested

_MOST_WORK = 3_000_000  # visits to nodes: some seconds
_KEY_BITS = 64
_FEW_BLOCKS = 8
_RING_BITS = 1024  # of all blocks of a ring, which are compared as one integer

_Colours = dict[Atom, int]


def symmetries(model: GuardedModel, choices: Sequence[Sequence[int]], footprint: Footprint) -> list[Copies]:
    """Return groups of blocks, with no atom in common, that the model, its start and the footprint treat alike."""
    enumerations, written = _uses(model, footprint)
    rough = _Refiner(Term(model, choices, footprint, blurred=enumerations))
    classes = _classes(rough.colours)
    if not any(len(each) > 1 and each[0].variable in written for each in classes):
        return []
    pointers = enumerations & {each[0].variable for each in classes if len(each) == 1}
    refiner = _Refiner(Term(model, choices, footprint, pointers)) if enumerations else rough
    position = {variable: index for index, variable in enumerate(model.variables)}
    classes = [sorted(each, key=lambda a: (position[a.variable], a.value)) for each in _classes(refiner.colours)]
    left = sorted((each for each in classes if each[1:]), key=lambda each: (len(each), position[each[0].variable]))
    found, unfolded = [], list[list[Atom]]()
    while pivots := next((each for each in left if each[0].value is None and each[0].variable in written), None):
        blocks = refiner.blocks(pivots, left)
        if blocks and (copies := _proven(refiner.term, blocks)):
            blocks, copies = _larger_rival(refiner, blocks, left, written) or (blocks, copies)
            found.append(copies)
            left = [each for each in left if not set(each) & set(blocks[0])]
        else:
            left.remove(pivots)
            unfolded.append(pivots)
    while unfolded:
        free = [each for each in (*unfolded, *left) if not any(_holds(copies, each) for copies in found)]
        pivots = unfolded.pop(0)
        rings = refiner.rings(pivots, free) if pivots in free and pivots[2:] else ()
        found += islice(filter(None, (_proven(refiner.term, blocks, is_ring=True) for blocks in rings)), 1)
    return found


def _holds(copies: Copies, atoms: list[Atom]) -> bool:
    own = {Atom(each) for block in copies.blocks for each in block}
    return not own.union(Atom(pointer, x) for pointer, values in copies.pointers for x in values).isdisjoint(atoms)


def _larger_rival(
    refiner: _Refiner, blocks: list[list[Atom]], classes: list[list[Atom]], written: set[Variable]
) -> tuple[list[list[Atom]], Copies] | None:
    """A table of variables folds by its rows or by its columns. Return the other way, if it has more blocks."""
    own = set(blocks[0])
    for pivots in classes if any(len(own.intersection(each)) > 1 for each in classes) else ():
        if len(pivots) > len(blocks) and own.isdisjoint(pivots) and pivots[0].variable in written:
            others = refiner.blocks(pivots, classes) if pivots[0].value is None else None
            if others and not own.isdisjoint(others[0]) and (copies := _proven(refiner.term, others)):
                return others, copies
    return None


def _uses(model: GuardedModel, footprint: Footprint) -> tuple[set[Variable], set[Variable]]:
    """Return the integer variables whose values are mere names, and the variables that are written."""
    roots = [*footprint.reads, *([model.initial] if isinstance(model.initial, Expr) else [])]
    roots += [each for reward in footprint.rewards for each in (reward.state, *(e for _, e in reward.actions))]
    written, numeric = set(), set()
    for node in (node for action in model.actions for node in nodes(action.move)):
        roots += tests(node)
        for variable, value in node.assignments if isinstance(node, Step) else ():
            if value is not variable.expr:
                roots.append(value)
                written.add(variable)
                if not (value.is_constant and variable.low <= value.value <= variable.high):
                    numeric.add(variable)
    numeric |= {each.value for each in roots if each.op == "variable"}
    for part in parts(roots):
        if not (test := tested(part)) or not test[0].low <= test[1] <= test[0].high:
            numeric.update(arg.value for arg in part.args if arg.op == "variable")
    numeric |= {v for action in model.actions for node in nodes(action.move) for v in written_twice(node)}
    return {each for each in set(model.variables) - numeric if not each.boolean and each.low < each.high}, written


def _classes(colours: _Colours, atoms: Iterable[Atom] | None = None) -> list[list[Atom]]:
    classes: dict[int, list[Atom]] = {}
    for atom in colours if atoms is None else atoms:
        classes.setdefault(colours[atom], []).append(atom)
    return list(classes.values())


def _kind(atom: Atom) -> tuple[object, ...]:
    """Only atoms of one kind can change places."""
    variable = atom.variable
    return (variable.low, variable.high, variable.boolean) if atom.value is None else (variable,)


def _proven(term: Term, blocks: list[list[Atom]], *, is_ring: bool = False) -> Copies | None:
    columns = list(zip(*blocks, strict=True))
    is_regular = len({atom for block in blocks for atom in block}) == len(blocks) * len(columns)
    bits = sum((a.variable.high - a.variable.low).bit_length() if a.value is None else 1 for a in blocks[0])
    if not is_regular or bits > _KEY_BITS or any(len(set(map(_kind, column))) > 1 for column in columns):
        return None
    swap = {old: new for column in columns for old, new in (column[:2], column[1::-1])}
    cycle = {column[k - 1]: column[k] for column in columns for k in range(len(column))}
    if not ((bits * len(blocks) <= _RING_BITS if is_ring else term.is_kept_by(swap)) and term.is_kept_by(cycle)):
        return None
    pointers = [
        (c[0].variable, tuple(a.value for a in c if a.value is not None)) for c in columns if c[0].value is not None
    ]
    return Copies(
        tuple(tuple(a.variable for a in block if a.value is None) for block in blocks), tuple(pointers), is_ring
    )


class _Refiner:
    """Atoms that a symmetry exchanges have the same colour."""

    def __init__(self, term: Term) -> None:
        self.term, self._work = term, 0
        kinds: dict[object, int] = {}
        self.colours = self._refined({atom: kinds.setdefault(_kind(atom), len(kinds)) for atom in term.atoms})

    def blocks(self, pivots: list[Atom], classes: list[list[Atom]]) -> list[list[Atom]] | None:
        """Propose a block for each of the `pivots`: the atoms, among `classes`, that stand out once it does."""
        colours = self._singling_out(pivots[0])
        if len(_classes(colours, pivots)) != 2:
            return None
        own = [colours[pivots[0]]]
        for members in (each for each in classes if each is not pivots):
            own += _share(colours, members, len(members) / len(pivots))
        if len(own) == 1:
            return [[each] for each in pivots]
        blocks, atoms = list[list[Atom]](), [atom for members in classes for atom in members]
        if len(pivots) > _FEW_BLOCKS:  # copies are mostly declared in order, which spares a refinement for each
            cut = [(each, len(each) // len(pivots)) for each in classes if colours[each[0]] in own]
            guess = [[atom for each, k in cut for atom in each[n * k : (n + 1) * k]] for n in range(len(pivots))]
            if _proven(self.term, guess):
                return guess
        for pivot in pivots:
            if self._work > _MOST_WORK:
                return None
            colours = self._singling_out(pivot) if blocks else colours
            blocks.append([atom for colour in own for atom in atoms if colours[atom] == colour])
        if len(set(map(len, blocks))) > 1:
            return None
        if len(blocks) == 2:  # either atom of a pair may go to either block
            pairs = sorted(sorted(map(atoms.index, pair)) for pair in zip(*blocks, strict=True))
            return [[atoms[pair[side]] for pair in pairs] for side in (0, 1)]
        return blocks

    def rings(self, pivots: list[Atom], classes: list[list[Atom]]) -> Iterator[list[list[Atom]]]:
        """Propose blocks in a circle: as they are declared, or else by what each pivot has in the first one's place."""
        count, colours = len(pivots), self._singling_out(pivots[0])
        moved = [each for each in classes if len(_classes(colours, each)) > 1]
        if any(len(each) % count for each in moved):
            return
        yield [
            [atom for each in moved for atom in each[n * len(each) // count :][: len(each) // count]]
            for n in range(count)
        ]
        yield [[atom for each in moved for atom in each[n::count]] for n in range(count)]
        atoms = [atom for each in moved for atom in each]
        for pivot in pivots[1:] if len(_classes(colours, atoms)) == len(atoms) else ():
            if self._work > _MOST_WORK:
                return
            seen = self._singling_out(pivot)
            images = {seen[atom]: atom for atom in atoms}
            if images.keys() == {colours[atom] for atom in atoms}:
                columns, turned = dict[frozenset[Atom], list[Atom]](), {atom: images[colours[atom]] for atom in atoms}
                for atom in atoms:
                    column = [atom]
                    while len(column) < count:
                        column.append(turned[column[-1]])
                    columns.setdefault(frozenset(column), column)
                yield [list(block) for block in zip(*columns.values(), strict=True)]

    def _singling_out(self, atom: Atom) -> _Colours:
        return self._refined({**self.colours, atom: 0})

    def _refined(self, colours: _Colours) -> _Colours:
        while True:
            finer = self._round(colours)
            if len(set(finer.values())) in (len(set(colours.values())), len(colours)) or self._work > _MOST_WORK:
                return finer
            colours = finer

    def _round(self, colours: _Colours) -> _Colours:
        """Colour each node by what is below it, and then by all the places where it occurs."""
        term = self.term
        self._work += len(term.nodes)
        given, below = {term.atoms[atom]: colour for atom, colour in colours.items()}, list[int]()
        for number, (tag, ordered, children) in enumerate(term.nodes):
            inner = [below[child] for child in children]
            below.append(given[number] if number in given else hash((tag, *(inner if ordered else sorted(inner)))))
        above = [0] * len(below)
        for number in reversed(range(len(below))):
            _, ordered, children = term.nodes[number]
            for place, child in enumerate(children):
                above[child] += hash((above[number], below[number], place * ordered, 0))
        return {atom: hash((below[number], above[number])) for atom, number in term.atoms.items()}


def _share(colours: _Colours, members: list[Atom], size: float) -> Iterator[int]:
    """Yield the colours of the smallest cells into which a class has split, if they hold `size` atoms."""
    cells = sorted((len(cell), colours[cell[0]]) for cell in _classes(colours, members))
    for taken in range(1, len(cells)):
        if sum(count for count, _ in cells[:taken]) == size:
            yield from (colour for _, colour in cells[:taken])
