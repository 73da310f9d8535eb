"""GreatSPN's older format: a `.net` file, with expressions in a `.def` file beside it."""

from __future__ import annotations

import re
from typing import NamedTuple

from mc.errors import InputError
from mc.expr import Value
from mc.source import Place, Source
from mc.syntax.expressions import Node
from mc.syntax.tokens import NUMBER, number
from mc_petri._draft import Arc, ArcKind, Draft, DraftTransition, literal
from mc_petri._foreign import INFINITE, Importer, unsupported

_EXPONENTIAL, _DETERMINISTIC = 0, 127
_IN_DEFINITIONS = -510
_PARAMETERS_FROM = 20_000


class _Line(NamedTuple):
    fields: list[str]
    place: Place

    @property
    def name(self) -> str:
        return self.fields[0].partition("|")[0]  # the rest are tags for composition

    def number(self, index: int) -> Value:
        if index >= len(self.fields) or not _is_number(self.fields[index]):
            raise InputError(f"syntax error: expected a number as field {index + 1} of this line", self.place)
        return number(self.fields[index], self.place)

    def integer(self, index: int) -> int:
        if (value := self.number(index)) != int(value):
            raise InputError(f"syntax error: expected an integer as field {index + 1} of this line", self.place)
        return int(value)

    def words(self, first: int) -> str:
        """Return what follows the coordinates and layers, which start at field `first`."""
        rest = self.fields[first:]
        if all(map(_is_number, rest)):
            return ""
        layers_end = next((index for index, field in enumerate(rest) if field == "0"), -1)
        return " ".join(rest[layers_end + 3 :])  # the text has two coordinates of its own


def _is_number(text: str) -> bool:
    return re.fullmatch(f"[-+]?{NUMBER}", text) is not None


def _lines(source: Source) -> list[_Line]:
    found = re.finditer(r"^[ \t]*(\S.*)", source.text.replace("\x1a", " "), re.MULTILINE)
    return [_Line(match[1].split(), Place(source, match.start(1))) for match in found]


def read(source: Source) -> Draft:
    return _Reader(source).net()


class _Reader(Importer):
    def __init__(self, source: Source) -> None:
        super().__init__()
        self._source = source
        self._lines = iter(_lines(source))
        self._markings: list[str] = []
        self._rates: list[str] = []
        self._places: list[str] = []
        self._groups: list[_Line] = []

    def _next(self) -> _Line:
        if (line := next(self._lines, None)) is None:
            raise InputError("the file ends too early", Place(self._source, len(self._source.text.rstrip())))
        return line

    def net(self) -> Draft:
        if (first := self._next()).fields != ["|0|"]:
            raise InputError("a GreatSPN net starts with |0|", first.place)
        while not self._next().fields[0].startswith("|"):
            pass
        counts = self._next()
        markings, places, rates, self._groups = ([self._next() for _ in range(counts.integer(i))] for i in (1, 2, 3, 5))
        for lines, kind, names in ((markings, int, self._markings), (rates, float, self._rates)):
            for line in lines:
                self.declare_constant(line.name, line.place)
                names.append(self.constants[line.name])
                self.draft.constants[names[-1]] = kind, literal(line.number(1), line.place), line.place
        self._places = self.name_nodes([(line.name, "") for line in places])
        for name, line in zip(self._places, places, strict=True):
            if not all(map(_is_number, line.fields[2:])):
                raise unsupported("coloured nets are", line.place)
            self.places.setdefault(line.name, name)
            self.draft.places[name] = _parameter(line.integer(1), self._markings, line), None
        for index in range(counts.integer(4)):
            line = self._next()
            self.draft.transitions[self.fresh(line.name)] = self._transition(index + 1, line)
        return self.draft

    def _transition(self, index: int, line: _Line) -> DraftTransition:
        where, servers, kind = line.place, line.integer(2), line.integer(3)
        written = None
        if line.fields[1] == "*":
            written = self._next()
        elif line.number(1) == _IN_DEFINITIONS:
            written = self._definition(index, line)
        text = " ".join(written.fields) if written else ""
        by_load = [self._next() for _ in range(-servers - 1)]
        arcs = self._arcs("input", line.integer(4))
        arcs += self._arcs("output", self._next().integer(0))
        arcs += self._arcs("inhibitor", self._next().integer(0))

        if written and kind == _DETERMINISTIC and re.match(r"\w+\s*[\[:]", text):
            transition = self.density(text, written.place)
        else:
            value = self.expression(text, written.place) if written else _parameter(line.number(1), self._rates, line)
            if kind == _DETERMINISTIC:
                transition = DraftTransition(where, "det", (value,))
            elif kind != _EXPONENTIAL:
                priority = literal(self._groups[_index(kind, len(self._groups), "group", line)].integer(3), where)
                transition = DraftTransition(where, "immediate", options={"weight": value, "priority": priority})
            else:
                transition = DraftTransition(where, "exp", (self._by_load(value, by_load, arcs),))
                if servers >= 0 and not written:
                    transition.options["servers"] = literal(servers, where) if servers else INFINITE
        transition.arcs = arcs
        if guard := line.words(12).strip("[]"):
            transition.options["guard"] = self.expression(guard, where)
        return transition

    def _by_load(self, first: Node, more: list[_Line], arcs: list[Arc]) -> Node:
        """Return the rate that lists one value for each enabling degree; the last holds from there on."""
        rate = first
        inputs = [(Node("name", value=arc.place), arc.multiplicity) for arc in arcs if arc.kind == "input"]
        for degree, line in enumerate(more, 2):
            enough = [Node(">=", (tokens, Node("*", (count, literal(degree))))) for tokens, count in inputs]
            value = _parameter(line.number(0), self._rates, line)
            rate = Node("?", (Node("&", (literal(True), *enough)), value, rate), place=line.place)
        return rate

    def _arcs(self, kind: ArcKind, count: int) -> list[Arc]:
        arcs = []
        for _ in range(count):
            line = self._next()
            size = abs(line.integer(0))  # the sign is a hint for drawing
            multiplicity = _parameter(
                _PARAMETERS_FROM - size - 1 if size >= _PARAMETERS_FROM else size, self._markings, line
            )
            if text := line.words(3):
                multiplicity = self.expression(text, line.place, integer=True)
            place = self._places[_index(line.integer(1), len(self._places), "place", line)]
            arcs.append(Arc(kind, place, multiplicity, line.place))
            for _ in range(line.integer(2)):
                self._next()
        return arcs

    def _definition(self, index: int, line: _Line) -> _Line:
        path = self._source.path
        beside = [path.with_suffix(suffix) for suffix in (".def", ".DEF")] if path else []
        lines = next((_lines(found) for each in beside if (found := self._source.beside(each.name))), [])
        for position, mark in enumerate(lines):
            if mark.fields == [f"|{index}"]:
                fields: list[str] = []
                for each in lines[position + 1 :]:
                    if each.fields[0].startswith("|") and not each.fields[0].startswith("||"):
                        break
                    fields += each.fields
                return _Line(fields, lines[min(position + 1, len(lines) - 1)].place)
        raise InputError(f"the expression of {line.name} should be in a .def file beside this one", line.place)


def _index(written: int, count: int, what: str, line: _Line) -> int:
    if not 1 <= written <= count:
        raise InputError(f"there is no {what} number {written}", line.place)
    return written - 1


def _parameter(value: Value, names: list[str], line: _Line) -> Node:
    """A negative number refers to a parameter."""
    if value >= 0:
        return literal(value, line.place)
    return Node("name", value=names[_index(int(-value), len(names), "parameter", line)], place=line.place)
