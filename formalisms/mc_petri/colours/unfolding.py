"""The plain net that a coloured net means: a place for each colour, and a transition for each binding."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

from mc.errors import InputError
from mc.expr import INT_MAX, Expr, Value, Variable, if_else, total
from mc.syntax.expressions import Node
from mc_petri._draft import Arc, Binder, Draft, DraftTransition, literal
from mc_petri.colours.bindings import Rule, Search
from mc_petri.colours.terms import Colour, Domain, Multiset, Terms, everything, size
from mc_petri.net import Net, Place

_NAMED_IN_FULL = 10_000  # in a domain up to this size, even a colour that never marks a place has a name
_UNKNOWN = Variable("?", 0, INT_MAX).expr


def unfolded(draft: Draft, given: Mapping[str, Value]) -> Net:
    return _Unfolder(draft, given).net()


class _Unfolder:
    def __init__(self, draft: Draft, given: Mapping[str, Value]) -> None:
        self._draft, self._given = draft, given
        self._taken = {*draft.constants, *draft.places, *draft.transitions}
        #: The places that each colour has become. The search has none yet.
        self._places: dict[str, dict[Colour, str]] = {}
        self._terms = Terms(draft.colours, Binder(draft, given), {*draft.constants, *draft.places}, self._tokens)

    def _tokens(self, place: str, counted: Multiset | None) -> Expr:
        if place not in self._places:
            return _UNKNOWN
        names = self._places[place]
        weights = dict.fromkeys(names, 1) if counted is None else counted
        return total(n * Place.named(names[colour]).variable.expr for colour, n in weights.items() if colour in names)

    def net(self) -> Net:
        draft, terms = self._draft, self._terms
        initial = {name: self._initial(name) for name in terms.domains}
        rules = {name: Rule(terms, written) for name, written in draft.transitions.items()}
        marked = Search(terms, list(rules.values()), initial).marked
        plain = Draft(draft.constants)
        place_groups: dict[str, list[str]] = {}
        for name, (tokens, capacity) in draft.places.items():
            if (domain := terms.domains.get(name)) is None:
                plain.places[name] = tokens, capacity
                continue
            colours = everything(domain, None) if size(domain) <= _NAMED_IN_FULL else sorted(marked[name])
            names = {colour: self._name(name, domain, colour) for colour in colours}
            self._places[name] = {c: names[c] for c in colours if c in marked[name] or not domain}
            for colour, member in self._places[name].items():
                plain.places[member] = literal(initial[name].get(colour, 0), tokens.place if tokens else None), capacity
            if domain:
                place_groups[name] = list(self._places[name].values())
                place_groups |= {names[colour]: [] for colour in colours if colour not in marked[name]}
        plain.places = {name: plain.places[name] for name in sorted(plain.places, key=self._ranks().__getitem__)}
        transition_groups: dict[str, list[str]] = {}
        for name, rule in rules.items():
            members = dict(self._transitions(name, rule))
            plain.transitions |= members
            if name not in members:
                transition_groups[name] = list(members)
        terms.binding = {}
        plain.labels = {name: self._resolved(node) for name, node in draft.labels.items()}
        for name, on, amount in draft.rewards:
            if on is None or on.value not in transition_groups:
                terms.binding = {}
                plain.rewards.append((name, on, self._resolved(amount)))
                continue
            plain.rewards.append((name, None, literal(0)))
            rule = rules[on.value]
            for member, values in zip(transition_groups[on.value], sorted(rule.found), strict=True):
                terms.binding = dict(zip(rule.variables, values, strict=True))
                plain.rewards.append((name, replace(on, value=member), self._resolved(amount)))
        showing = defaultdict(list)
        for name, names in self._places.items():
            for colour, member in names.items():
                for key in dict.fromkeys(zip(terms.domains[name], colour, strict=True)):
                    showing[key].append(member)
        net = replace(plain.bind(self._given), places_by_colour=list(showing.values()))
        return replace(net, place_groups=place_groups, transition_groups=transition_groups)

    def _ranks(self) -> defaultdict[str, tuple[int, ...]]:
        """Put together the places of one colour, of the largest class first: decision diagrams need that."""
        domains = self._terms.domains
        classes = sorted(dict.fromkeys(each for d in domains.values() for each in d), key=lambda c: -len(c.shown))
        ranks = defaultdict[str, tuple[int, ...]](tuple)
        for place, names in self._places.items():
            order = sorted((classes.index(each), k) for k, each in enumerate(domains[place]))
            for colour, name in names.items():
                ranks[name] = tuple(x for number, k in order for x in (-number, colour[k]))
        return ranks

    def _initial(self, place: str) -> Multiset:
        node = self._draft.places[place][0]
        multiset = self._terms.multiset(node, self._terms.domains[place]) if node else {}
        if node and not all(isinstance(count, int) for count in multiset.values()):
            raise InputError(f"the initial marking of {place} must be constant, but depends on the state", node.place)
        return multiset

    def _name(self, stem: str, domain: Domain, colour: Colour) -> str:
        if not domain:
            return stem
        shown = [each.shown[k] for each, k in zip(domain, colour, strict=True)]
        name = re.sub(r"\W", "_", "_".join([stem, *shown]))
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def _resolved(self, node: Node) -> Node:
        """Return the node with the binding put in, and with no mention of colours."""
        terms = self._terms
        if node.op in ("count", "in", "index") or terms.is_coloured(node):
            return literal(terms.bind(node), node.place)
        return replace(node, args=tuple(map(self._resolved, node.args))) if node.args else node

    def _transitions(self, name: str, rule: Rule) -> Iterator[tuple[str, DraftTransition]]:
        written, terms = rule.written, self._terms
        domain = tuple(each for variable in rule.variables for each in terms.variables[variable])
        for values, multisets in sorted(rule.found.items()):
            terms.binding = binding = dict(zip(rule.variables, values, strict=True))
            if any(isinstance(count, Expr) for multiset in multisets for count in multiset.values()):
                multisets = rule.multisets(binding)
            arcs = [
                arc._replace(multiplicity=self._resolved(arc.multiplicity))
                for arc in written.arcs
                if arc.place not in terms.domains
            ]
            for kind in ("input", "output", "inhibitor"):
                arcs += (
                    plain
                    for arc, multiset in zip(rule.arcs, multisets, strict=True)
                    if arc.kind == kind
                    for plain in self._arcs(arc, multiset)
                )
            options = {key: self._resolved(node) for key, node in written.options.items()}
            arguments = tuple(map(self._resolved, written.arguments))
            member = self._name(name, domain, sum(values, ()))
            yield member, replace(written, arcs=arcs, options=options, arguments=arguments)

    def _arcs(self, arc: Arc, multiset: Multiset) -> Iterator[Arc]:
        names = self._places[arc.place]
        for colour, count in multiset.items():
            if colour in names:
                if arc.kind == "inhibitor" and isinstance(count, Expr):
                    count = if_else(count.equals(0), INT_MAX - 1, count)
                yield Arc(arc.kind, names[colour], literal(count, arc.where), arc.where)
