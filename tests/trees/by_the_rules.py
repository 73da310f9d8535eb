"""The meaning of a Galileo tree without repair, played out rule by rule. It shares no code with mc."""

from collections import Counter
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import expm_multiply

WITH_OUTPUT = ("and", "or", "vot2", "wsp", "pand", "por")


class State(NamedTuple):
    failed: frozenset
    #: Events that have completed the first of two stages, gates that can no longer fail, and coins by their outcome.
    marks: frozenset
    #: Pairs of a spare gate and the child that it uses.
    uses: frozenset


class Tree:
    def __init__(self, text):
        (_, self.top), *lines = [line.split() for line in text.split(";") if line.strip()]
        is_event = {name: words[0].startswith(("lambda", "prob")) for name, *words in lines}
        self.events = {
            name: {key: float(value) for key, value in (word.split("=") for word in words)}
            for name, *words in lines
            if is_event[name]
        }
        others = {name: (words[0], words[1:]) for name, *words in lines if not is_event[name]}
        self.gates = {name: gate for name, gate in others.items() if gate[0] in WITH_OUTPUT}
        self.rules = [gate for gate in others.values() if gate[0] in ("seq", "mutex")]
        self.dependencies = {name: gate for name, gate in others.items() if "dep" in gate[0]}
        self.upward = sorted(self.gates, key=self._height)
        self.settled = cache(self.settled)

    def _height(self, name):
        return 1 + max(map(self._height, self.gates[name][1])) if name in self.gates else 0

    def after(self, state, events):
        """Fail the events, and let the gates follow from the leaves up."""
        failed, marks, uses = {*state.failed, *events}, set(state.marks), dict(state.uses)
        for name in (name for name in self.upward if name not in failed):
            kind, children = self.gates[name]
            down = [child in failed for child in children]
            if kind == "wsp" and uses[name] in failed:
                uses[name] = next((c for c in children if c not in failed and c not in uses.values()), None)
            if (kind == "pand" and down != sorted(down, reverse=True)) or (kind == "por" and any(down) and not down[0]):
                marks.add(name)
            has_failed = {
                "and": all(down), "or": any(down), "vot2": sum(down) > 1, "pand": all(down), "por": down[0],
                "wsp": uses.get(name) is None,
            }[kind]  # fmt: skip
            if has_failed and name not in marks:
                failed.add(name)
        return State(frozenset(failed), frozenset(marks), frozenset(uses.items()))

    def is_allowed(self, state):
        downs = [(kind, [child in state.failed for child in children]) for kind, children in self.rules]
        return all(down == sorted(down, reverse=True) if kind == "seq" else sum(down) < 2 for kind, down in downs)

    def settled(self, state):
        """Return the distribution once no dependent is pending. The first that may fail does."""
        for name, (kind, (trigger, *_)) in self.dependencies.items():
            if trigger in state.failed and not {(name, True), (name, False)} & state.marks:
                chance = float(kind.partition("=")[2] or 1)
                tosses = [(state._replace(marks=state.marks | {(name, hits)}), hits) for hits in (True, False)]
                return self._mixed((tossed, chance if hits else 1 - chance) for tossed, hits in tosses)
        for name, (_, (_, *dependents)) in self.dependencies.items():
            for event in dependents if (name, True) in state.marks else ():
                if event not in state.failed and self.is_allowed(following := self.after(state, [event])):
                    return self.settled(following)
        return {state: 1.0}

    def _mixed(self, weighted):
        found = Counter()
        for state, weight in weighted:
            for end, share in self.settled(state).items() if weight else ():
                found[end] += weight * share
        return found

    def active(self, state):
        below = {child for _, children in self.gates.values() for child in children}
        found, uses = {self.top, *({*self.gates, *self.events} - below)}, dict(state.uses)
        for name in reversed(self.upward):
            if name in found:
                found |= {uses[name]} if name in uses else set(self.gates[name][1])
        return found

    def rates(self, state):
        steps, active = [], self.active(state)
        for name, law in self.events.items():
            if name not in state.failed and "lambda" in law:
                is_last = law.get("phases", 1) == 1 or name in state.marks
                following = self.after(state, [name]) if is_last else state._replace(marks=state.marks | {name})
                if self.is_allowed(following):
                    steps.append((following, law["lambda"] * (1 if name in active else law["dorm"])))
        return self._mixed(steps)

    def start(self):
        draws = [([], 1.0)]
        for name, law in self.events.items():
            if chance := law.get("prob"):
                draws = [x for down, p in draws for x in (([*down, name], p * chance), (down, p * (1 - chance)))]
        uses = frozenset((name, children[0]) for name, (kind, children) in self.gates.items() if kind == "wsp")
        return self._mixed((self.after(State(frozenset(), frozenset(), uses), down), p) for down, p in draws)

    def unreliability(self, time):
        start = self.start()
        states, entries = list(start), [(0, 0, 0.0)]
        numbers = {state: number for number, state in enumerate(states)}
        for source, state in enumerate(states):
            for target, rate in () if self.top in state.failed else self.rates(state).items():
                if numbers.setdefault(target, len(states)) == len(states):
                    states.append(target)
                entries += (numbers[target], source, rate), (source, source, -rate)
        rows, columns, rates = zip(*entries, strict=True)
        generator = csr_array((rates, (rows, columns)), (len(states), len(states)))
        masses = expm_multiply(generator * time, np.array([start.get(state, 0.0) for state in states]))
        return sum(mass for state, mass in zip(states, masses, strict=True) if self.top in state.failed)
