"""`--const` with lists, ranges and distributions, and the runs that they make."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, Protocol, runtime_checkable

from mc import InputError, LimitError
from mc.cli.arguments import constant_texts, read_value
from mc.engine.session import as_values
from mc.expr import Value, show
from mc_uncertain.box import Box, Range

MAX_RUNS = 1_000_000  # a limit on time and memory, which a mistyped step would pass
_LAW = r"(?:^|,)\s*([^,=~]*?)\s*=?~\s*([^,()]*(?:\([^()]*\))?)\s*(?=,|$)"


@dataclass
class Constants:
    """Those with some values each, which make runs; those with a range of reals; and those with a distribution."""

    values: dict[str, list[Value]] = field(default_factory=dict)
    ranges: dict[str, Range] = field(default_factory=dict)
    #: Texts, or scipy's distributions.
    laws: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, arguments: Sequence[str] | None) -> Constants:
        """Read `N=4,K=2`, lists `N=1,2,4`, steps `T=0:0.5:10`, ranges `mu=1..3` and laws `lam~uniform(1,2)`."""
        found, rests = cls(), [re.sub(_LAW, "", each).strip().lstrip(",") for each in arguments or ()]
        texts = constant_texts([rest for rest, whole in zip(rests, arguments or (), strict=True) if rest or not whole])
        for name, law in (pair for each in arguments or () for pair in re.findall(_LAW, each)):
            if not name:
                raise InputError(f"--const takes NAME~LAW, and ~{law} has no name")
            if name in texts or name in found.laws:
                raise InputError(f"--const gives {name} twice")
            found.laws[name] = law
        for name, items in texts.items():
            found.add(name, items)
        return found

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Constants:
        """Each is a number, several, a `Range`, scipy's distribution, or a text: "1:4", "1..3", "~uniform(1,2)"."""
        found = cls()
        for name, each in given.items():
            if isinstance(each, Range):
                found.ranges[name] = Range(*as_values(each._asdict()).values())
            elif isinstance(each, str):
                found.laws.update({name: each.strip()[1:]}) if each.strip()[:1] == "~" else found.add(
                    name, each.split(",")
                )
            elif isinstance(each, Iterable):
                found.values[name] = [as_values({name: value})[name] for value in each]
            elif isinstance(each, _Distribution):
                found.laws[name] = each
            else:
                found.values[name] = [as_values({name: each})[name]]
        return found

    def add(self, name: str, items: Sequence[str]) -> None:
        if not any(".." in item for item in items):
            self.values[name] = [value for item in items for value in read_range(name, item)]
        elif items[1:]:
            raise InputError(f"{name} takes one range LOW..HIGH, or a list of values, and not both")
        else:
            self.ranges[name] = read_box(name, items[0])

    def first(self) -> dict[str, Value]:
        """Return the first value of each list, and one in each range."""
        return {name: each[0] for name, each in self.values.items() if each} | Box.of(self.ranges).typical


@runtime_checkable
class _Distribution(Protocol):
    def ppf(self, share: Any) -> Any: ...


def read_constants(arguments: Sequence[str] | None) -> dict[str, list[Value]]:
    """For a command that sweeps, and takes no uncertain constant."""
    found = Constants.read(arguments)
    for name in (*found.ranges, *found.laws):
        raise InputError(f"this command takes values of {name}, and no range or distribution", hint="`mc check` does")
    return found.values


def combinations(values: Mapping[str, Sequence[Value]]) -> Iterator[dict[str, Value]]:
    if math.prod(map(len, values.values())) > MAX_RUNS:
        raise LimitError(f"--const asks for more runs than the limit of {MAX_RUNS:,}")
    return (dict(zip(values, chosen, strict=True)) for chosen in product(*values.values()))


def read_box(name: str, text: str) -> Range:
    if "..." in text or text.count("..") != 1:
        raise InputError(f"the range of {name} is LOW..HIGH, not '{text}'")
    found = Range(*(read_value(name, end) for end in text.split("..")))
    Box.of({name: found})
    return found


def read_range(name: str, text: str) -> list[Value]:
    if ":" not in text:
        return [read_value(name, text)]
    parts = [read_value(name, part) for part in text.split(":")]
    start, step, end = parts[0], parts[1] if len(parts) == 3 else 1, parts[-1]
    if parts[3:] or step == 0 or (end - start) * step < 0 or any(isinstance(part, bool) for part in parts):
        raise InputError(f"--const {name}={text} is not a range start:step:end that holds a value")
    if not (steps := (end - start) // step) and start != end:
        message = f"--const {name}={text} never steps: a step of {show(step)} from {show(start)} passes {show(end)}"
        raise InputError(message, hint=f"give start:step:end, or a list such as {name}={show(start)},{show(end)}")
    if steps >= MAX_RUNS:
        raise LimitError(f"--const {name}={text} asks for more runs than the limit of {MAX_RUNS:,}")
    return [start + step * index for index in range(int(steps) + 1)]
