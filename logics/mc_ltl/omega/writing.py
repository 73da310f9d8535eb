"""An automaton as text: in the Hanoi Omega-Automata format (Babiak et al. 2015), and for Graphviz."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

from mc_guarded.quoting import dot_string
from mc_ltl.omega.automaton import Automaton, Edge, alphabet
from mc_ltl.omega.ltl import Ltl


def _transitions(automaton: Automaton, names: Sequence[str]) -> Iterator[list[tuple[str, int, list[int]]]]:
    """Yield for each state, from the initial one on, its conditions with their targets and colours."""
    rows = automaton.whole(alphabet(len(names)))
    numbers = {state: number for number, state in enumerate(rows)}
    for row in rows.values():
        cubes = defaultdict[Edge, list[str]](list)
        for edge, cube in _cubes(row, names):
            cubes[edge].append(" & ".join(cube) or "t")
        yield [
            (" | ".join(each), numbers[edge.target], [c for c in range(automaton.colours) if edge.colours >> c & 1])
            for edge, each in cubes.items()
        ]


def _cubes(row: Sequence[Edge], names: Sequence[str]) -> Iterator[tuple[Edge, list[str]]]:
    """Split on each atom that matters."""
    if not names:
        yield row[0], []
    elif row[::2] == row[1::2]:
        yield from _cubes(row[::2], names[1:])
    else:
        false, true = (list(_cubes(row[value::2], names[1:])) for value in (0, 1))
        yield from ((edge, cube if (edge, cube) in false else [names[0], *cube]) for edge, cube in true)
        yield from ((edge, [f"!{names[0]}", *cube]) for edge, cube in false if (edge, cube) not in true)


def _condition(condition: Ltl, outer: bool = True) -> str:
    if condition.op == "literal":
        return f"{'Fin' if condition.low & 1 else 'Inf'}({condition.low >> 1})"
    if not condition.args:
        return "t" if condition.op == "&" else "f"
    text = f" {condition.op} ".join(_condition(arg, outer=False) for arg in condition.args)
    return text if outer else f"({text})"


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _set(colours: list[int]) -> str:
    return f" {{{' '.join(map(str, colours))}}}" if colours else ""


def as_hoa(automaton: Automaton, title: str, atoms: Sequence[str]) -> str:
    states = list(_transitions(automaton, [str(number) for number in range(len(atoms))]))
    lines = ["HOA: v1", f"name: {_quoted(title)}", f"States: {len(states)}", "Start: 0"]
    lines.append(" ".join(["AP:", str(len(atoms)), *map(_quoted, atoms)]))
    lines.append(f"Acceptance: {automaton.colours} {_condition(automaton.acceptance)}")
    lines += ["properties: trans-labels explicit-labels trans-acc deterministic complete", "--BODY--"]
    for number, edges in enumerate(states):
        lines += [f"State: {number}", *(f"[{text}] {target}{_set(colours)}" for text, target, colours in edges)]
    return "\n".join([*lines, "--END--", ""])


def as_dot(automaton: Automaton, title: str, atoms: Sequence[str]) -> str:
    lines = ["digraph automaton {", f"  label={dot_string(title, _condition(automaton.acceptance))};"]
    lines += ["  rankdir=LR; labelloc=t; node [shape=circle];", "  start [shape=point]; start -> 0;"]
    names = [each if each.isidentifier() and each != "t" else f"({each})" for each in atoms]
    for number, edges in enumerate(_transitions(automaton, names)):
        for text, target, colours in edges:
            lines.append(
                f"  {number} -> {target} [label={dot_string(('true' if text == 't' else text) + _set(colours))}];"
            )
    return "\n".join([*lines, "}", ""])
