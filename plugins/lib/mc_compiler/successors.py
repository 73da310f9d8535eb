"""A model's actions, compiled to one function that lists a state's successors.

    i64 expand(state, entries, scratch, capacity)

writes up to `capacity` entries and returns how many there are; if that is more than `capacity`, call it again with more
room. An entry is a row of 64-bit words: the weight (a double), the index of the action, and the packed target. A fault
in the model shows as a weight that is NaN or infinite; the interpreter then finds the words for it.

Where a scheduler chooses, the entries of one choice stand side by side, and the upper half of the action's word
changes from one pick to the next.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mc.expr import ONE, Expr, Variable, to_float
from mc.guarded import Action, Choice, Each, Fail, Joint, Move, Pick, PickEach, Step, by_priority
from mc_compiler._precise import SMALLEST_NORMAL
from mc_compiler._tables import tabulated
from mc_compiler.assembly import Assembler, real_literal
from mc_compiler.native import Native
from mc_compiler.packing import Layout, Packed
from mc_guarded.conditions import leading_guards
from mc_guarded.rounding import rate_roundings

WEIGHT, ACTION, TARGET = 0, 1, 2
_NAN = real_literal(math.nan)
_ONE = real_literal(1.0)
_FEW_WORDS = 4  # a rule of thumb: a state up to so long is written word by word
_ENTRIES_PER_LINE = 15_000  # optimising a line takes as long as it saves on so many entries
_MOST_ENTRIES = 8_000_000  # long code is mostly guards, which each state runs: so the saving grows with the lines too


class Successors:
    """The compiled function, at `address`. With `quickly`, it is optimised only once `used` shows that to pay."""

    def __init__(
        self, layout: Layout, actions: Sequence[Action], *, choosing: bool = False, quickly: bool = False
    ) -> None:
        self.layout = layout
        _, _, self._native, self.levels, self._has_tiny_constant = _compiled(layout, actions, choosing, quickly)
        self._stride = TARGET + layout.words
        self._sorts = next((action.sorts for action in actions if action.sorts), ())
        self._sortings: list[Native] = []
        self._is_final = not quickly
        if self._is_final:
            self._native.optimise()
        self.address = self._entry()
        #: The `extra_roundings` of the weights.
        self.roundings = rate_roundings(actions)

    def used(self, entries: int) -> None:
        """Note that it has listed so many entries in all. `address` may change, and the old one stays valid."""
        if not self._is_final and entries > min(_ENTRIES_PER_LINE * self._native.lines, _MOST_ENTRIES):
            self._native.optimise()
            self._is_final, self.address = True, self._entry()

    def _entry(self) -> int:
        if not self._sorts:
            return self._native.address("expand")
        from mc_compiler._sorting import sorting_targets

        self._sortings.append(Native(sorting_targets(self.layout, self._native.address("expand"), TARGET, self._sorts)))
        return self._sortings[-1].address("expand")

    @property
    def underflowed(self) -> bool:
        """Whether a factor of some weight, so far, was too small for a float."""
        return self._has_tiny_constant or any(helper.underflowed for helper in self._native.helpers)

    def buffers(self, capacity: int) -> tuple[Packed, Packed]:
        """Return `entries` and `scratch` for up to `capacity` entries. Each list has a spare row for what overflows."""
        rows = capacity + 1
        return np.empty((rows, self._stride), np.uint64), np.empty((rows * self.levels, self._stride), np.uint64)


class _Compiled(NamedTuple):
    key: object
    actions: Sequence[Action]  # kept, so that the identities in the key stay theirs
    native: Native
    levels: int
    has_tiny_constant: bool


#: A search that starts again with its copies sorted has the very same moves.
_latest: list[_Compiled] = []


def _compiled(layout: Layout, actions: Sequence[Action], choosing: bool, quickly: bool) -> _Compiled:
    key = layout.variables, choosing, [(id(action.move), action.priority) for action in actions]
    if not (found := next((each for each in _latest if each.key == key), None)):
        compiler = _Compiler(layout, choosing)
        native = Native(compiler.compile(actions), quickly=quickly)
        _latest[:] = [found := _Compiled(key, tuple(actions), native, compiler.levels, compiler.has_tiny_constant)]
    return found


class _Partial(NamedTuple):
    """A weight, and the words of a state or of a change to one. Changes to bit fields add up as whole words do."""

    weight: str
    words: tuple[str, ...]


_Sink = Callable[[_Partial], None]
#: Where some entries of a list start, and where they stop.
_Span = tuple[str, str]


class _List(NamedTuple):
    """Entries in memory: their address, and that of their count."""

    entries: str
    length: str


class _Compiler:
    def __init__(self, layout: Layout, choosing: bool) -> None:
        self._layout = layout
        self._code = Assembler(layout)
        self._stride = TARGET + layout.words
        self._nothing = _Partial(_ONE, ("0",) * layout.words)
        self._level = 0
        self._overflow = self._code.slot("0")
        self._pick = self._code.slot("0") if choosing else None
        #: The weights that the template in hand has read from its row.
        self._weights: dict[Expr, str] = {}
        self.levels = 0
        self.has_tiny_constant = False

    def compile(self, actions: Sequence[Action]) -> str:
        code = self._code
        code.load_state("%state")
        out = _List("%entries", code.slot("0"))
        for rank, level in enumerate(by_priority(actions)):
            unopposed = code.let(f"icmp eq i64 {code.let(f'load i64, ptr {out.length}')}, 0") if rank else "true"
            with code.when(unopposed):
                moves, start = {index: action.move for index, action in level}, _Partial(_ONE, tuple(code.words))
                self._in_turn(moves, lambda move, index: self._move(move, start, self._appender(out, index)))  # noqa: B023
        overflowed = code.let(f"icmp ne i64 {code.let(f'load i64, ptr {self._overflow}')}, 0")
        count = code.select(
            overflowed, "i64", code.let("add i64 %capacity, 1"), code.let(f"load i64, ptr {out.length}")
        )
        code.do(f"ret i64 {count}")
        return code.module("expand", "ptr noalias %state, ptr noalias %entries, ptr noalias %scratch, i64 %capacity")

    def _move(self, move: Move, so_far: _Partial, sink: _Sink) -> None:
        """Write the code that hands `sink` each pair of `move`, combined with `so_far`."""
        code = self._code
        guard, *_ = map(code.value, leading_guards(move))  # outside the block, later moves can share their parts
        with code.when(code.either(guard.name, guard.fault)):
            live, factor = self._weight(move.weight, guard.fault)
            with code.when(live):
                so_far = so_far._replace(weight=self._times(so_far.weight, factor))
                if isinstance(move, Step):
                    sink(self._assign(move.assignments, so_far))
                elif isinstance(move, Fail):
                    sink(so_far._replace(weight=_NAN))
                elif isinstance(move, Choice):
                    self._choice(move, so_far, sink)
                elif isinstance(move, Each):
                    self._each(move, so_far, sink)
                else:
                    self._joint(sorted(move.parts, key=lambda part: not _is_single(part)), so_far, sink)

    def _choice(self, move: Choice, so_far: _Partial, sink: _Sink) -> None:
        def write(part: Move, _: str) -> None:
            self._next_pick(isinstance(move, Pick))
            self._move(part, so_far, sink)

        self._in_turn(dict(enumerate(move.parts)), write)

    def _in_turn(self, moves: Mapping[int, Move], write: Callable[[Move, str], None]) -> None:
        """Have each move written with its label; or if they make a table, each template in a loop over the rows."""
        code, table = self._code, tabulated(list(moves.values()), list(moves), self._layout.variables)
        if table is None:
            for label, move in moves.items():
                write(move, str(label))
            return
        rows, index, cell = code.array(table.rows), code.array(table.cells), "0"
        for key in reversed(table.keys):
            offset = code.let(f"sub i64 {code.integer(key.expr).name}, {key.low}")
            cell = code.let(f"add i64 {code.let(f'mul i64 {cell}, {key.high - key.low + 1}')}, {offset}")

        def read(array: str, place: str | int, kind: str = "i64") -> str:
            return code.let(f"load {kind}, ptr {code.element(array, place)}")

        with code.loop(read(index, cell), read(code.element(index, cell), 1)) as place:
            row = code.element(rows, read(index, place))
            chosen = read(row, 0)
            for number, (move, integers, weights) in enumerate(table.templates):
                with code.when(code.let(f"icmp eq i64 {chosen}, {number}")):
                    for variable, column in integers.items():
                        code.bind(variable, read(row, column))
                    outer, own = self._weights, {weight: read(row, at, "double") for weight, at in weights.items()}
                    self._weights = outer | own
                    write(move, read(row, 1))
                    self._weights = outer

    def _next_pick(self, is_due: bool) -> None:
        if self._pick and is_due:
            code = self._code
            following = code.let(f"add i64 {code.let(f'load i64, ptr {self._pick}')}, {2**32}")
            code.do(f"store i64 {following}, ptr {self._pick}")

    def _weight(self, weight: Expr, guard_fault: str) -> tuple[str, str]:
        """Return whether the weight is not 0, and the weight, as NaN if it is negative or there is a fault."""
        code = self._code
        if weight in self._weights:
            return "true", code.select(guard_fault, "double", _NAN, self._weights[weight])
        value = code.real(weight)
        fault = code.either(guard_fault, value.fault)
        if weight is ONE or (weight.is_constant and to_float(weight.value) > 0):
            self.has_tiny_constant |= to_float(weight.value) < SMALLEST_NORMAL
            return "true", code.select(fault, "double", _NAN, value.name)
        live = code.either(code.let(f"fcmp une double {value.name}, 0.0"), fault)
        wrong = code.either(code.let(f"fcmp olt double {value.name}, 0.0"), fault)
        return live, code.select(wrong, "double", _NAN, value.name)

    def _times(self, a: str, b: str) -> str:
        return b if a == _ONE else a if b == _ONE else self._code.let(f"fmul double {a}, {b}")

    def _plus(self, a: str, b: str) -> str:
        return b if a == "0" else self._code.let(f"add i64 {a}, {b}")

    def _assign(self, assignments: Sequence[tuple[Variable, Expr]], so_far: _Partial) -> _Partial:
        code, words, faults = self._code, list(so_far.words), []
        for variable, expr in assignments:
            new, field = code.integer(expr), self._layout.fields[variable]
            faults.append(new.fault)
            if new.low < variable.low:
                faults.append(code.let(f"icmp slt i64 {new.name}, {variable.low}"))
            if new.high > variable.high:
                faults.append(code.let(f"icmp sgt i64 {new.name}, {variable.high}"))
            change = code.let(f"sub i64 {new.name}, {code.integer(variable.expr).name}")
            words[field.word] = self._plus(words[field.word], code.let(f"shl i64 {change}, {field.shift}"))
        return _Partial(code.select(code.either(*faults), "double", _NAN, so_far.weight), tuple(words))

    def _each(self, move: Each, so_far: _Partial, sink: _Sink) -> None:
        code = self._code
        first, last = code.integer(move.first), code.integer(move.last)
        fault = code.either(first.fault, last.fault)
        so_far = so_far._replace(weight=code.select(fault, "double", _NAN, so_far.weight))
        stop = code.let(f"add i64 {code.select(fault, 'i64', first.name, last.name)}, 1")
        with code.loop(first.name, stop, move.counter):
            self._next_pick(isinstance(move, PickEach))
            self._move(move.body, so_far, sink)

    def _joint(self, parts: list[Move], so_far: _Partial, sink: _Sink) -> None:
        """Parts with at most one pair become nested tests. The others are listed first, so code grows only linearly."""
        if not parts:
            sink(so_far)
        elif len(parts) == 1 or _is_single(parts[0]):
            self._move(parts[0], so_far, lambda chosen: self._joint(parts[1:], chosen, sink))
        else:
            code = self._code
            offset = code.let(f"mul i64 {code.let('add i64 %capacity, 1')}, {self._level * self._stride}")
            self._level += 1
            self.levels = max(self.levels, self._level)
            listed = _List(code.element("%scratch", offset), code.slot("0"))
            picking = [bool(self._pick) and _has_pick(part) for part in parts]
            self._list_parts(
                parts, listed, ["0"], lambda cuts: self._picks(listed, list(pairwise(cuts)), picking, 0, so_far, sink)
            )
            self._level -= 1

    def _list_parts(self, parts: list[Move], into: _List, cuts: list[str], then: Callable[[list[str]], None]) -> None:
        code = self._code
        if not parts:
            then(cuts)
            return
        self._move(parts[0], self._nothing, self._appender(into, None))
        end = code.let(f"load i64, ptr {into.length}")
        fits = code.let(f"icmp sle i64 {end}, %capacity")
        with code.when(code.let(f"xor i1 {fits}, true")):
            code.do(f"store i64 1, ptr {self._overflow}")
        with code.when(code.let(f"and i1 {fits}, {code.let(f'icmp sgt i64 {end}, {cuts[-1]}')}")):
            self._list_parts(parts[1:], into, [*cuts, end], then)

    def _picks(
        self, listed: _List, spans: list[_Span], picking: list[bool], part: int, so_far: _Partial, sink: _Sink
    ) -> None:
        """From `part` on, narrow each span that a scheduler picks in to one pick after another; then combine."""
        if not any(picking[part:]):
            self._next_pick(any(picking))
            self._combine(listed, spans, so_far, sink)
            return
        if not picking[part]:
            self._picks(listed, spans, picking, part + 1, so_far, sink)
            return
        code, (first, stop) = self._code, spans[part]

        def pick_at(index: str) -> str:
            entry = code.element(listed.entries, code.let(f"mul i64 {index}, {self._stride}"))
            return code.let(f"load i64, ptr {code.element(entry, ACTION)}")

        opened = code.slot(first)
        with code.loop(first, stop) as index:
            after = code.let(f"add i64 {index}, 1")  # the list's spare row makes it safe to read
            differs = code.let(f"icmp ne i64 {pick_at(index)}, {pick_at(after)}")
            with code.when(code.select(code.let(f"icmp eq i64 {after}, {stop}"), "i1", "true", differs)):
                span = code.let(f"load i64, ptr {opened}"), after
                code.do(f"store i64 {after}, ptr {opened}")
                self._picks(listed, [*spans[:part], span, *spans[part + 1 :]], picking, part + 1, so_far, sink)

    def _combine(self, listed: _List, spans: list[_Span], so_far: _Partial, sink: _Sink) -> None:
        """Loop over one entry from each span."""
        if not spans:
            sink(so_far)
            return
        code = self._code
        with code.loop(*spans[0]) as index:
            entry = code.element(listed.entries, code.let(f"mul i64 {index}, {self._stride}"))
            weight = self._times(so_far.weight, code.let(f"load double, ptr {entry}"))
            words = tuple(
                self._plus(word, code.let(f"load i64, ptr {code.element(entry, TARGET + position)}"))
                for position, word in enumerate(so_far.words)
            )
            self._combine(listed, spans[1:], _Partial(weight, words), sink)

    def _appender(self, into: _List, action: str | None) -> _Sink:
        code = self._code

        def append(pair: _Partial) -> None:
            count = code.let(f"load i64, ptr {into.length}")
            row = code.select(code.let(f"icmp slt i64 {count}, %capacity"), "i64", count, "%capacity")
            entry = code.element(into.entries, code.let(f"mul i64 {row}, {self._stride}"))
            code.do(f"store double {pair.weight}, ptr {entry}")
            if self._pick:
                word = code.let(f"or i64 {code.let(f'load i64, ptr {self._pick}')}, {action or 0}")
                code.do(f"store i64 {word}, ptr {code.element(entry, ACTION)}")
            elif action is not None:
                code.do(f"store i64 {action}, ptr {code.element(entry, ACTION)}")
            words = dict(enumerate(pair.words))
            if len(words) > _FEW_WORDS:  # a long state is copied whole, and few of its words change
                target, size = code.element(entry, TARGET), 8 * len(words)
                base = self._nothing.words if action is None else code.words
                source = "memset.p0.i64(ptr {}, i8 0" if action is None else "memcpy.p0.p0.i64(ptr {}, ptr %state"
                code.do(f"call void @llvm.{source.format(target)}, i64 {size}, i1 false)")
                words = {position: word for position, word in words.items() if word != base[position]}
            for position, word in words.items():
                code.do(f"store i64 {word}, ptr {code.element(entry, TARGET + position)}")
            code.do(f"store i64 {code.let(f'add i64 {count}, 1')}, ptr {into.length}")
            if code.in_loop:  # a product of many choices must not run on for ever
                with code.when(code.let(f"icmp sge i64 {count}, %capacity")):
                    code.do(f"ret i64 {code.let('add i64 %capacity, 1')}\n{code.fresh()}:")

        return append


def _has_pick(move: Move) -> bool:
    if isinstance(move, Choice | Joint):
        return (isinstance(move, Pick) and len(move.parts) > 1) or any(map(_has_pick, move.parts))
    return isinstance(move, PickEach)


def _is_single(move: Move) -> bool:
    """Say whether a move has at most one pair, in any state."""
    if isinstance(move, Choice | Joint):
        return (isinstance(move, Joint) or len(move.parts) <= 1) and all(map(_is_single, move.parts))
    return not isinstance(move, Each)
