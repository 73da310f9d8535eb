"""Schedulers: the choices that they take, and the files that hold them."""

from __future__ import annotations

import csv
import io
import json
import os
import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mc import LoadedModel, StateSpace
from mc.decisions import DecisionProcess
from mc.errors import InputError, NotApplicable
from mc.expr import show
from mc.expr.rows import rows_missing_one
from mc.source import Source, write_atomically
from mc_guarded.intervals import Uncertain
from mc_guarded.quoting import csv_cell
from mc_guarded.scheduled import ScheduledModel
from mc_guarded.symbolic import SymbolicSpace
from mc_numerics.choices.derived import keeping
from mc_numerics.choices.intervals import IntervalProcess
from mc_numerics.choices.memory import ControlledChain, Controller
from mc_numerics.choices.observed import ObservedProcess
from mc_numerics.choices.overlay import Overlay, Walkable

if TYPE_CHECKING:
    from numpy.typing import NDArray


__all__ = ["MemoryScheduler", "Scheduler"]

_OF_A_STATE = ("choice", "outcomes")


class AnyScheduler(ABC):
    _COLUMNS: tuple[str, ...]

    def __init__(self, loaded: LoadedModel) -> None:
        self._loaded, self.space = loaded, process_of(loaded)

    @abstractmethod
    def induced(self) -> LoadedModel:
        """Return the model under this scheduler, for further questions. That of an MDP is a DTMC."""

    @abstractmethod
    def pick(self, state: int, memory: int, random: np.random.Generator) -> tuple[int, int]:
        """Draw a choice, counted through all states, and return it with the next memory."""

    @abstractmethod
    def _records(self) -> Iterator[dict[str, Any]]: ...

    def table(self) -> list[dict[str, Any]]:
        """Return the rows of its file as records: a state's `valuation`, and the `action` taken there, and more."""
        return list(self._distinct())

    def _distinct(self) -> Iterable[dict[str, Any]]:
        if not isinstance(self._loaded.space, ObservedProcess):
            return self._records()
        return {json.dumps(each): each for each in self._records()}.values()

    def _under(self, space: StateSpace) -> LoadedModel:
        if isinstance(self._loaded.space, Walkable):
            raise NotApplicable("nothing can be checked under the scheduler of a model with clocks")
        return self._loaded.on(ScheduledModel(self._loaded.model, space), space)

    def _state(self, state: int | None, valuation: Mapping[str, int]) -> int:
        if state is None and len(states := self._loaded.states(**valuation)) != 1:
            raise InputError(f"{len(states):,} states have these values, and one is wanted")
        return int(states[0]) if state is None else state

    @cached_property
    def _columns(self) -> dict[str, list[Any]]:
        return _valuations(self._loaded)

    def _record(self, state: int, row: int) -> dict[str, Any]:
        first, stop = self.space.starts[state : state + 2].tolist()
        valuation = {name: column[state] for name, column in self._columns.items()}
        if isinstance(self._loaded.space, ObservedProcess):  # the rest may differ between states that look alike
            return {"valuation": valuation, "action": self.space.action(row)}
        outcomes = self._outcomes(state, row) if stop - first > 1 else ""
        return {"valuation": valuation, "action": self.space.action(row), "choice": row - first, "outcomes": outcomes}

    def _outcomes(self, state: int, row: int) -> str:
        """Actions need not have names, nor distinct ones, so say what the choice changes."""
        matrix, whole, parts = self.space.choices, self._loaded.space, []
        for entry in range(*matrix.indptr[row : row + 2]):
            to, weight = matrix.indices[entry], f"{matrix.data[entry]:.6g}"
            if isinstance(whole, IntervalProcess) and whole.lower[entry] < whole.upper[entry]:
                weight = f"[{whole.lower[entry]:.6g},{whole.upper[entry]:.6g}]"
            changes = [f"{name}={_text(each[to])}" for name, each in self._columns.items() if each[to] != each[state]]
            parts.append(f"{weight}: {' & '.join(changes) or 'no change'}")
        return " + ".join(parts)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write CSV, or JSON if the name ends in .json."""
        records = self._distinct()
        names = [
            name
            for name in self._COLUMNS
            if name not in _OF_A_STATE or not isinstance(self._loaded.space, ObservedProcess)
        ]
        with write_atomically(Path(path)) as file:
            text = io.TextIOWrapper(file, "utf-8", newline="")
            if str(path).lower().endswith(".json"):
                text.write('{"scheduler": [\n' + ",\n".join(map(json.dumps, records)) + "\n]}\n")
            else:
                out = csv.writer(text, lineterminator="\n")
                out.writerow(map(csv_cell, [*self._columns, *names]))
                out.writerows(map(csv_cell, [*each["valuation"].values(), *map(each.get, names)]) for each in records)
            text.detach()


class Scheduler(AnyScheduler):
    """`choices` holds, for each state, which of its choices is taken, counted from 0. None takes each equally often."""

    _COLUMNS = ("action", "choice", "outcomes")

    def __init__(self, loaded: LoadedModel, choices: NDArray[Any] | None) -> None:
        super().__init__(loaded)
        self.choices = None if choices is None else np.asarray(choices)
        counts = np.diff(self.space.starts)
        if self.choices is not None and not (
            self.choices.shape == counts.shape
            and self.choices.dtype.kind in "iu"
            and ((self.choices >= 0) & (self.choices < counts)).all()
        ):
            raise InputError(f"a scheduler needs the number of one of its choices for each of {len(counts):,} states")

    @cached_property
    def _rows(self) -> NDArray[Any]:
        if self.choices is None:
            raise NotApplicable("the uniform scheduler takes no one choice in a state")
        return self.space.starts[:-1] + self.choices

    def action(self, state: int | None = None, /, **valuation: int) -> str:
        """Return the name of the action taken in a state, given by its number or by its variables' values."""
        return self.space.action(int(self._rows[self._state(state, valuation)]))

    def pick(self, state: int, memory: int, random: np.random.Generator) -> tuple[int, int]:
        return int(
            random.integers(*self.space.starts[state : state + 2]) if self.choices is None else self._rows[state]
        ), 0

    def induced(self) -> LoadedModel:
        if isinstance(whole := self._loaded.space, IntervalProcess):
            model = Uncertain(self._loaded.model, chooses=False)
            return self._loaded.on(model, whole.through(keeping(self.space, self._rows), model.form))
        return self._under(self.space.induced(None if self.choices is None else self._rows))

    def _records(self) -> Iterator[dict[str, Any]]:
        return (self._record(state, int(self._rows[state])) for state in self.space.order().tolist())

    @classmethod
    def read(cls, loaded: LoadedModel, path: str | os.PathLike[str]) -> AnyScheduler:
        """Read what `write` wrote. A state with one choice may be left out, and so may `choice` if `action` tells."""
        source, space = Source.read(path), process_of(loaded)
        table, has_memory = _table(source, loaded)
        keys, which = np.unique(table.memory * space.size + table.states, return_inverse=True)
        if (wrong := rows_missing_one(which, table.shares, len(keys))[which]).any():
            row = int(wrong.argmax())
            cause = "is listed twice" if table.shares[row] == 1 else "has probabilities that do not sum to 1"
            raise InputError(f"{source.name}: state {space.describe(table.states[row])} {cause}")
        if has_memory or len(keys) < len(which):
            return MemoryScheduler(loaded, table)
        choices = np.full(space.size, -1)
        choices[table.states] = table.choices - space.starts[table.states]
        if (missing := (choices < 0) & (np.diff(space.starts) > 1)).any():
            raise InputError(f"{source.name} gives no choice for state {space.describe(int(missing.argmax()))}")
        return cls(loaded, np.maximum(choices, 0))


class MemoryScheduler(AnyScheduler):
    """It starts with memory 0, and may toss coins. Its table has the pairs of a memory and a state that it comes to."""

    _COLUMNS = ("memory", "action", "choice", "probability", "next", "outcomes")

    def __init__(self, loaded: LoadedModel, controller: Controller) -> None:
        super().__init__(loaded)
        if self.space.continuous or isinstance(loaded.space, IntervalProcess):
            raise NotApplicable(f"a scheduler of this {loaded.space.kind} can have no memory, and toss no coin")
        self._process, self._table = controller.unfolded(self.space, loaded.settings.max_states)
        #: How many values its memory takes.
        self.memories = len(np.unique(self._table.memory))

    def _rows(self, state: int, memory: int) -> NDArray[Any]:
        if not len(rows := np.flatnonzero((self._table.states == state) & (self._table.memory == memory))):
            raise InputError(f"this scheduler never is in state {self.space.describe(state)} with memory {memory}")
        return rows

    def actions(self, memory: int = 0, state: int | None = None, /, **valuation: int) -> dict[str, float]:
        """Return the probability of each action, with this memory, in a state given by its number or its values."""
        found = defaultdict[str, float](float)
        for row in self._rows(self._state(state, valuation), memory):
            found[self.space.action(int(self._table.choices[row]))] += float(self._table.shares[row])
        return dict(found)

    def pick(self, state: int, memory: int, random: np.random.Generator) -> tuple[int, int]:
        shares = self._table.shares[rows := self._rows(state, memory)]
        row = random.choice(rows, p=shares / shares.sum())
        return int(self._table.choices[row]), int(self._table.following[row])

    def induced(self) -> LoadedModel:
        return self._under(ControlledChain(self._process, self._table.shares))

    def _records(self) -> Iterator[dict[str, Any]]:
        ranks = np.argsort(self.space.order())
        table = self._table.at(np.lexsort([ranks[self._table.states], self._table.memory]))
        for memory, state, choice, share, following in zip(*(column.tolist() for column in table), strict=True):
            yield self._record(state, choice) | {
                "memory": memory,
                "probability": 1 if share == 1 else share,
                "next": following,
            }


def scheduler_of(loaded: LoadedModel, choices: Any) -> AnyScheduler:
    """An array counts the choices of all states together."""
    if isinstance(choices, Controller):
        return MemoryScheduler(loaded, choices)
    if isinstance(choices, np.ndarray):
        return Scheduler(loaded, choices - process_of(loaded).starts[:-1])
    return Scheduler(loaded, None) if choices == "uniform" else Scheduler.read(loaded, choices)


def process_of(loaded: LoadedModel) -> DecisionProcess:
    if loaded.model.nondeterministic and isinstance(loaded.space, SymbolicSpace):
        loaded.space.refuse()
    space = loaded.model.nondeterministic and loaded.space
    if not isinstance(process := space.process if isinstance(space, Overlay) else space, DecisionProcess):
        cause = "has states that are not listed" if isinstance(space, Walkable) else "leaves no choices open"
        raise NotApplicable(f"this model {cause}, so it has no scheduler")
    return process


def _valuations(loaded: LoadedModel) -> dict[str, list[Any]]:
    space = process_of(loaded)
    if isinstance(loaded.space, ObservedProcess):
        return {name: column.tolist() for name, column in loaded.space.seen.items()}
    columns = {name: column.tolist() for name, column in space.valuations().items()}
    return columns or {"state": list(map(space.describe, range(space.size)))}


def _text(value: Any) -> str:
    return value if isinstance(value, str) else show(value)


def _table(source: Source, loaded: LoadedModel) -> tuple[Controller, bool]:
    """Also say whether the file speaks of memory."""
    space, columns, rows, has_memory = process_of(loaded), _valuations(loaded), [], False
    numbers = defaultdict[tuple[str, ...], list[int]](list)
    for state, *key in zip(range(space.size), *(map(_text, each) for each in columns.values()), strict=True):
        numbers[tuple(key)].append(state)
    line = None
    try:
        for line, valuation, taken in _entries(source, list(columns)):
            entry, has_memory = _Entry.of(taken), has_memory or "memory" in taken or "next" in taken
            for state in numbers.get(valuation, ()) if entry.share else ():  # with other constants there may be none
                first, stop = space.starts[state : state + 2].tolist()
                fitting = [
                    c
                    for c in range(first, stop)
                    if space.action(c) == entry.action and entry.choice in (None, c - first)
                ]
                if len(fitting) != 1:
                    message = f"state {space.describe(state)} has no one such choice: '{entry.action}'"
                    raise InputError(f"{source.name}: {message}", source.line(line) if line else None)
                rows.append((entry.memory, state, fitting[0], entry.share, entry.following))
    except (ValueError, LookupError, TypeError, ArithmeticError, csv.Error) as error:
        cause = f"{error.args[0]} is missing" if isinstance(error, KeyError) else str(error)
        wanted = ", ".join([*columns, "action", "choice"])
        hint = f"each state needs {wanted}; it may have memory and next, which count from 0, and a probability"
        place = source.line(line) if line else None
        raise InputError(f"{source.name} is no scheduler of this model: {cause}", place, hint) from None
    memory, states, choices, shares, following = np.array(rows, float).reshape(-1, 5).T
    return Controller(
        memory.astype(int), states.astype(int), choices.astype(int), shares, following.astype(int)
    ), has_memory


class _Entry(NamedTuple):
    action: str
    choice: int | None
    memory: int
    share: float
    following: int

    @classmethod
    def of(cls, taken: Mapping[str, Any]) -> _Entry:
        given = {key: str(value) for key, value in taken.items() if value not in (None, "")}
        memory, share = (
            _count(given.get("memory", "0")),
            float(Fraction(given.get("probability", "1").replace(",", "."))),
        )
        if not 0 <= share <= 1:
            raise ValueError(f"{share:g} is no probability")
        choice = _count(given["choice"]) if "choice" in given else None
        return cls(taken["action"], choice, memory, share, _count(given.get("next", str(memory))))


def _count(text: str) -> int:
    if not re.fullmatch(r"\d{1,9}", text := _whole(text)):
        raise ValueError(f"'{text}' is no count")
    return int(text)


def _whole(text: str) -> str:
    """Undo what pandas and spreadsheets do to whole numbers and to truths."""
    return text.lower() if text.lower() in ("true", "false") else re.sub(r"^(-?\d+)[.,]0+$", r"\1", text)


def _entries(source: Source, names: list[str]) -> Iterator[tuple[int | None, tuple[str, ...], Mapping[str, Any]]]:
    """Yield each entry's line, if it has one, its state and its other fields."""
    if source.text.lstrip().startswith("{"):
        for each in json.loads(source.text)["scheduler"]:
            yield None, tuple(_text(each["valuation"][name]) for name in names), each
        return
    from clevercsv import Detector

    dialect = Detector().detect(source.text.lstrip().partition("\n")[0], delimiters=list(",;\t"))
    reader = csv.reader(io.StringIO(source.text), delimiter=(dialect and dialect.delimiter) or ",")
    lines = ((reader.line_num, [cell.strip().removeprefix("'") for cell in line]) for line in reader)
    (_, header), *rows = [each for each in lines if any(each[1])] or [(0, [])]
    columns = {name: place for place, name in reversed([*enumerate(header)])}
    places = [columns[name] for name in names]
    rest = {name: place for place, name in enumerate(header) if place not in places}
    for line, row in rows:
        row += [""] * (len(header) - len(row))
        if not all(row[place] for place in places):
            raise InputError("this row lacks a value of its state", source.line(line))
        yield line, tuple(_whole(row[place]) for place in places), {name: row[n] for name, n in rest.items()}
