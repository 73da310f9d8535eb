"""The derivation graph of a sequential component."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, TypeAlias

from mc.errors import InputError, LimitError, did_you_mean
from mc.expr import Expr
from mc.guarded import Fail
from mc.progress import warn
from mc.source import Place
from mc.syntax.inspection import tolerate
from mc_pepa._rates import Rates
from mc_pepa.terms import IDLE_PROCESSES, TAU, Name, Prefix, Relabel, Sum, Term, write, write_changes

# Limits on one component, which is derived in Python.
MAX_DERIVATIVES = 20_000
MAX_ACTIVITIES = 200_000
#: Starts the name of an action once it is hidden. It is tau to all but messages.
HIDDEN = "/"

_Changes: TypeAlias = tuple[tuple[str, str], ...]


class Activity(NamedTuple):
    action: str
    passive: bool
    rate: Expr
    target: int
    place: Place | None


@dataclass
class Derivative:
    """A local state: of a sequential component, or of a whole cooperation that an array replicates."""

    text: Callable[[], str]
    #: How many sequential components it has in each named derivative.
    population: Mapping[str, int]
    #: The names that it is in, or reaches through aliases and choices.
    labels: set[str]
    activities: list[Activity] = field(default_factory=list)
    faults: list[Fail] = field(default_factory=list)


def relabelled(action: str, changes: Mapping[str, str]) -> str:
    new = changes.get(action, action)
    return HIDDEN + action if new == TAU != action else new


def _compose(outer: _Changes, inner: _Changes) -> _Changes:
    after = dict(outer)
    composed = after | {old: after.get(new, new) for old, new in inner}
    return tuple(sorted((old, new) for old, new in composed.items() if old != new))


class Derivation:
    """Derives sequential terms. A local state is a term with the hidings and renamings around it composed into one."""

    def __init__(self, rates: Rates) -> None:
        self.rates = rates
        self.processes = rates.script.processes
        #: The process names met so far.
        self.reached: set[str] = set()
        self._identities: dict[Hashable, int] = {}
        self._identity_of: dict[Term, int] = {}
        self._work = 0

    def body(self, name: Name) -> Term | None:
        """Return the definition of a name, or None for one that does nothing."""
        if name.name in self.processes:
            self.reached.add(name.name)
            return self.processes[name.name].body
        if name.name in IDLE_PROCESSES:
            return None
        if name.name in self.rates.script.constants:
            raise InputError(f"{name.name} is a constant, but a process is expected here", name.place)
        tolerate(
            InputError(f"undefined process {name.name}", name.place, did_you_mean(name.name, self.processes)),
            name.place,
        )
        return None

    def is_model_level(self, name: str) -> bool:
        """Say whether a name stands, through aliases, for a cooperation, array, hiding or renaming."""
        seen = set()
        while name in self.processes and name not in seen:
            seen.add(name)
            body = self.processes[name].body
            if not isinstance(body, Name):
                return not isinstance(body, Prefix | Sum)
            name = body.name
        return False

    def unwrap(self, term: Term, changes: _Changes = ()) -> tuple[Term, _Changes]:
        """Strip model-level names, hidings and renamings off a term."""
        names: list[str] = []
        while True:
            if isinstance(term, Relabel):
                changes, term = _compose(changes, term.changes), term.part
            elif isinstance(term, Name) and self.is_model_level(term.name):
                _refuse_recursion(term, names)
                names.append(term.name)
                term = self.body(term) or term
            else:
                return term, changes

    def graph(self, start: Term) -> list[Derivative]:
        """Return the derivatives of `start`, itself first."""
        numbers: dict[tuple[int, _Changes], int] = {}
        states: list[tuple[Term, _Changes]] = []

        def number(term: Term, changes: _Changes) -> int:
            term, changes = self.unwrap(term, changes)
            key = self._identity(term), changes
            if key not in numbers:
                if len(states) == MAX_DERIVATIVES:
                    raise LimitError(f"a component has over {MAX_DERIVATIVES:,} derivatives, the limit", start.place)
                numbers[key] = len(states)
                states.append((term, changes))
            return numbers[key]

        self._work = 0
        number(start, ())
        graph = []
        for term, changes in states:
            name = [self.rates.script.phases.get(term.name, term.name)] if isinstance(term, Name) else []
            derivative = Derivative(partial(_text, term, changes), dict.fromkeys(name, 1), set())
            for prefix, around in self._prefixes(term, changes, [], derivative.labels):
                passive, _, rate = self.rates.rate(prefix)
                action = relabelled(prefix.action, dict(around))
                derivative.activities.append(Activity(action, passive, rate, number(prefix.then, around), prefix.place))
            graph.append(derivative)
        self._warn_of_transients(graph)
        return graph

    def _prefixes(
        self, term: Term, changes: _Changes, path: list[str], labels: set[str]
    ) -> Iterator[tuple[Prefix, _Changes]]:
        self._work += 1
        if self._work > MAX_ACTIVITIES:
            raise LimitError(f"a component has over {MAX_ACTIVITIES:,} activities, the limit", term.place)
        if isinstance(term, Prefix):
            yield term, changes
        elif isinstance(term, Sum):
            for part in term.parts:
                yield from self._prefixes(part, changes, path, labels)
        elif isinstance(term, Relabel):
            yield from self._prefixes(term.part, _compose(changes, term.changes), path, labels)
        elif isinstance(term, Name):
            _refuse_recursion(term, path)
            labels.add(self.rates.script.phases.get(term.name, term.name))
            if body := self.body(term):
                yield from self._prefixes(body, changes, [*path, term.name], labels)
        else:
            raise _not_sequential(term)

    def _identity(self, term: Term) -> int:
        """Number terms so that those written alike get one number. Rates are compared unevaluated."""
        if term not in self._identity_of:
            key: Hashable
            if isinstance(term, Name):
                key = term.name
            elif isinstance(term, Prefix):
                key = ".", term.action, self.rates.rate(term)[:2], self._identity(term.then)
            elif isinstance(term, Sum):
                key = "+", *[self._identity(part) for part in term.parts]
            elif isinstance(term, Relabel):
                key = "/", term.changes, self._identity(term.part)
            else:
                raise _not_sequential(term)
            self._identity_of[term] = self._identities.setdefault(key, len(self._identities))
        return self._identity_of[term]

    def _warn_of_transients(self, graph: list[Derivative]) -> None:
        """Peel off the derivatives that no cycle leads to."""
        entries = [0] * len(graph)
        for derivative in graph:
            for activity in derivative.activities:
                entries[activity.target] += 1
        transient = [] if entries[0] else [graph[0]]
        for derivative in transient:
            for activity in derivative.activities:
                entries[activity.target] -= 1
                if not entries[activity.target]:
                    transient.append(graph[activity.target])
        if names := [name for each in transient if each.activities for name in each.population]:
            listed = ", ".join(names[:5]) + ", ..." * (len(names) > 5)
            warn(f"a component never returns to {listed}", self.processes[names[0]].place)


def _text(term: Term, changes: _Changes) -> str:
    return write(term, bracketed=bool(changes)) + write_changes(changes)


def _refuse_recursion(name: Name, path: list[str]) -> None:
    if name.name in path:
        cycle = " -> ".join([*path[path.index(name.name) :], name.name])
        raise InputError(f"unguarded recursion: {cycle}", name.place, "put an activity before one of these names")


def _not_sequential(term: Term) -> InputError:
    hint = "only sequential components may follow a prefix or be part of a choice"
    return InputError("a cooperation or an array stands under a prefix or a choice", term.place, hint)
