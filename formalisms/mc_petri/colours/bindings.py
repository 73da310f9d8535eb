"""The bindings that might ever fire, and the colours that might ever mark each place.

Both grow together from the initial marking, as in the semi-naive evaluation of Datalog (Bancilhon 1986): each new
colour is matched with the input arcs of its place, and joined with the colours that came before. Counts, inhibitors and
priorities are ignored, so whatever is left out is dead.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

from mc.errors import LimitError
from mc.expr import FALSE
from mc.syntax.expressions import Node
from mc_petri._draft import DraftTransition
from mc_petri.colours.terms import MOST, SHIFTS, Colour, Domain, Multiset, Terms, everything

_MOST_STEPS = 40 * MOST  # partial bindings: about a minute

Binding: TypeAlias = dict[str, Colour]
Token: TypeAlias = tuple[str, Colour]


class _Slot(NamedTuple):
    """A variable in a tuple, moved on by `shift` in a class of `size` colours."""

    variable: str
    span: slice
    shift: int
    size: int

    def moved(self, colour: Colour, sign: int) -> Colour:
        return ((colour[0] + sign * self.shift) % self.size,) if self.shift else colour


class _Pattern(NamedTuple):
    """Each binding that fires takes from `place` a token that shows these variables."""

    place: str
    slots: tuple[_Slot, ...]


class Rule:
    """A coloured transition."""

    def __init__(self, terms: Terms, written: DraftTransition) -> None:
        self._terms, self.written = terms, written
        nodes = [*(arc.multiplicity for arc in written.arcs), *written.options.values(), *written.arguments]
        read = set().union(*map(terms.read_by, nodes))
        self.variables = [name for name in terms.variables if name in read]
        #: The values of the variables in each binding that might fire, with the multisets of its coloured arcs.
        self.found: dict[tuple[Colour, ...], list[Multiset]] = {}
        self.arcs = [arc for arc in written.arcs if arc.place in terms.domains]
        self._tests: list[tuple[Node, list[str], dict[tuple[Colour, ...], bool]]] = [
            (node, sorted(terms.read_by(node)), {}) for node in _conjuncts(written.options.get("guard"))
        ]
        self._ties = [
            pair
            for node, names, _ in self._tests
            if node.op == "=" and len(names) == 2 and all(arg.op == "name" for arg in node.args)
            if terms.variables[names[0]] == terms.variables[names[1]]
            for pair in (names, names[::-1])
        ]
        self.multisets({name: (0,) * len(terms.variables[name]) for name in self.variables}, is_trial=True)
        self.patterns = [
            _Pattern(arc.place, slots)
            for arc in self.arcs
            if arc.kind == "input"
            for term in _sure_terms(arc.multiplicity)
            if (slots := self._slots(term, terms.domains[arc.place], 0))
        ]

    def _slots(self, node: Node, domain: Domain, start: int) -> tuple[_Slot, ...] | None:
        """Return None for a term that might be empty."""
        shift = 0
        while node.op in SHIFTS:
            node, shift = node.args[0], shift + SHIFTS[node.op]
        if node.op == "name" and node.value in self._terms.variables:
            return (_Slot(node.value, slice(start, start + len(domain)), shift, len(domain[0].shown) if shift else 0),)
        if node.op == "tuple" and not shift:
            members = self._terms.members(node, domain)
            inner = [self._slots(member, domain[span], start + span.start) for member, span in members]
            return None if None in inner else tuple(slot for slots in inner for slot in slots or ())
        is_filled = node.op in ("name", "all", "numbered") and self._terms.multiset(node, domain)
        return () if is_filled else None

    def multisets(self, binding: Binding, *, is_trial: bool = False) -> list[Multiset]:
        """A trial finds type errors even in a transition that never fires. Its guard may rule out other errors."""
        self._terms.binding = binding
        nodes = [_shape(arc.multiplicity) if is_trial else arc.multiplicity for arc in self.arcs]
        domains = [self._terms.domains[arc.place] for arc in self.arcs]
        return list(map(self._terms.multiset, nodes, domains))

    def allows(self, binding: Binding, old: Binding) -> bool:
        """Bind what the guard's equalities decide, and test the parts of it that `old` left open."""
        while tied := {b: binding[a] for a, b in self._ties if a in binding and b not in binding}:
            binding |= tied
        fresh = binding.keys() - old.keys()
        for node, names, known in self._tests:
            if (not names or not fresh.isdisjoint(names)) and all(name in binding for name in names):
                key = tuple(binding[name] for name in names)
                if key not in known:
                    self._terms.binding = binding
                    known[key] = self._terms.condition(node) is not FALSE
                if not known[key]:
                    return False
        return True


def _conjuncts(node: Node | None) -> list[Node]:
    if node is None:
        return []
    return [each for arg in node.args for each in _conjuncts(arg)] if node.op == "&" else [node]


def _shape(node: Node) -> Node:
    """Drop the coefficients and conditions of a multiset."""
    if node.op in ("*", "?"):
        return Node("+", tuple(map(_shape, node.args[-1:] if node.op == "*" else node.args[1:])), place=node.place)
    return Node(node.op, tuple(map(_shape, node.args)), node.value, node.place)


def _sure_terms(node: Node) -> Iterator[Node]:
    """Yield terms that a multiset contains under every binding."""
    if node.op == "+" or (node.op == "tuple" and len(node.args) == 1):
        yield from (term for arg in node.args for term in _sure_terms(arg))
    elif node.op != "*":
        yield node
    elif all(arg.op == "literal" and arg.value > 0 for arg in node.args[:-1]):
        yield from _sure_terms(node.args[-1])


class Search:
    """Fills in `found` of each rule, and `marked`."""

    def __init__(self, terms: Terms, rules: list[Rule], initial: Mapping[str, Multiset]) -> None:
        self._terms, self._steps, self._count = terms, 0, 0
        self.marked: dict[str, set[Colour]] = {place: set(initial.get(place, ())) for place in terms.domains}
        self._news: list[Token] = [(place, colour) for place, colours in initial.items() for colour in colours]
        self._joined: defaultdict[str, list[Colour]] = defaultdict(list)
        #: For each place and list of positions, its joined colours by what they show there.
        self._indexes: defaultdict[str, dict[Colour, dict[Colour, list[Colour]]]] = defaultdict(dict)
        self._waiting: defaultdict[Token, list[tuple[Rule, Binding]]] = defaultdict(list)
        self._met: set[tuple[Rule, tuple[Colour, ...]]] = set()
        readers = defaultdict(list)
        for rule in rules:
            for pattern in rule.patterns:
                readers[pattern.place].append((rule, pattern))
            if not rule.patterns and rule.allows({}, {}):
                self._complete(rule, {}, [])
        for place, colour in self._news:
            self._joined[place].append(colour)
            for positions, index in self._indexes[place].items():
                index.setdefault(tuple(colour[k] for k in positions), []).append(colour)
            for rule, pattern in readers[place]:
                self._match(rule, {}, pattern, colour, [each for each in rule.patterns if each is not pattern])
            for rule, binding in self._waiting.pop((place, colour), ()):
                self._fire(rule, binding)

    def _step(self, rule: Rule) -> None:
        self._steps += 1
        if self._steps > _MOST_STEPS or max(self._count, len(self._news)) > MOST:
            raise LimitError(f"the unfolding is past the limit of {MOST:,} places or transitions", rule.written.where)

    def _match(self, rule: Rule, old: Binding, pattern: _Pattern, colour: Colour, left: list[_Pattern]) -> None:
        self._step(rule)
        binding = dict(old)
        for slot in pattern.slots:
            value = slot.moved(colour[slot.span], -1)
            if binding.setdefault(slot.variable, value) != value:
                return
        if rule.allows(binding, old):
            self._complete(rule, binding, left)

    def _complete(self, rule: Rule, binding: Binding, left: list[_Pattern]) -> None:
        if left:
            colours, best = min(((self._candidates(p, binding), p) for p in left), key=lambda pair: len(pair[0]))
            rest = [each for each in left if each is not best]
            for colour in colours:
                self._match(rule, binding, best, colour, rest)
        elif (free := next((name for name in rule.variables if name not in binding), None)) is not None:
            for colour in everything(self._terms.variables[free], rule.written.where):
                self._step(rule)
                if rule.allows(longer := {**binding, free: colour}, binding):
                    self._complete(rule, longer, [])
        elif (key := (rule, tuple(binding[name] for name in rule.variables))) not in self._met:
            self._met.add(key)
            self._fire(rule, binding)

    def _candidates(self, pattern: _Pattern, binding: Binding) -> list[Colour]:
        known = [slot for slot in pattern.slots if slot.variable in binding]
        positions = tuple(k for slot in known for k in range(slot.span.start, slot.span.stop))
        indexes = self._indexes[pattern.place]
        if positions not in indexes:
            index = indexes[positions] = {}
            for colour in self._joined[pattern.place]:
                index.setdefault(tuple(colour[k] for k in positions), []).append(colour)
        found = indexes[positions].get(tuple(k for slot in known for k in slot.moved(binding[slot.variable], 1)), [])
        return found[:1] if len(known) == len(pattern.slots) else found

    def _fire(self, rule: Rule, binding: Binding) -> None:
        multisets = rule.multisets(binding)
        made: list[Token] = []
        for arc, multiset in zip(rule.arcs, multisets, strict=True):
            for colour, count in multiset.items():
                if arc.kind == "inhibitor" or colour in self.marked[arc.place]:
                    continue
                if arc.kind == "input" and isinstance(count, int):
                    self._waiting[arc.place, colour].append((rule, binding))
                    return
                made.append((arc.place, colour))  # an input that the marking decides needs its place too
        rule.found[tuple(binding[name] for name in rule.variables)] = multisets
        self._count += 1
        for place, colour in dict.fromkeys(made):
            self.marked[place].add(colour)
            self._news.append((place, colour))
        self._step(rule)
