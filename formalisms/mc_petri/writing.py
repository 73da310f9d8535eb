"""A net in the text format, with every number exact."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from fractions import Fraction

from mc.errors import InputError
from mc.expr import ONE, TRUE, ZERO, Expr, Value, show
from mc_guarded.clocked import Density
from mc_petri import delays
from mc_petri._text import RESERVED
from mc_petri.net import Net, Transition


def net_text(net: Net, comment: str) -> str:
    for name in [*net.places, *(t.name for t in net.transitions)]:
        if name in RESERVED:
            raise InputError(f"{name} is a reserved word of the text format, and cannot be written as a name")
    return "\n".join([*(f"// {line}" for line in comment.splitlines()), *_statements(net), ""])


def _number(value: Value) -> str:
    if isinstance(value, float):
        return repr(value)
    if not isinstance(value, Fraction):
        return show(value)
    if value.denominator == 1:
        return str(value)
    return repr(float(value)) if Fraction(repr(float(value))) == value else f"({value})"


def expression(expr: Expr, *, bracketed: bool = False) -> str:
    return delays.write_amount(expr, _number, bracketed=bracketed)


def _statements(net: Net) -> Iterator[str]:
    for name, value in net.constants.items():
        yield f"const {name} = {_number(value)};"
    for name, place in net.places.items():
        capacity = "" if place.capacity is None else f" capacity={place.capacity}"
        yield f"place {name}{f' = {place.tokens}' if place.tokens else ''}{capacity};"
    for t in net.transitions:
        taken = ", ".join([*_arcs(t.inputs), *(f"!{arc}" for arc in _arcs(t.inhibitors))])
        words = [taken, "->", ", ".join(_arcs(t.outputs)), timing(t)]
        yield f"transition {t.name} : {' '.join(filter(None, words))};"
    yield from measures(net)


def timing(t: Transition) -> str:
    """Return the delay and the options."""
    if isinstance(t.delay, delays.Interval) and any(t.delay.open_ends):
        raise InputError(f"the interval of {t.name} has an open end, which the text format cannot write", t.place)
    if isinstance(t.delay, Density) and t.delay.atoms:
        raise InputError(f"the text format cannot write the delay of {t.name}, a density with atoms", t.place)
    law = _phases(t.delay) if isinstance(t.delay, delays.PhaseType) else delays.write(t.delay, _number)
    return " ".join([law, *options(t)])


def _phases(law: delays.PhaseType) -> str:
    rate, phases = law.exits.get(law.size - 1, Fraction(0)), range(law.size)
    if rate and law == delays.erlang(Fraction(law.size), rate):
        return f"erlang({law.size}, {_number(rate)})"
    rows = [[law.moves.get((i, j), 0) for j in phases] for i in phases]
    for i, row in enumerate(rows):
        row[i] = -sum(row) - law.exits.get(i, 0)
    start, *matrix = (f"[{', '.join(map(_number, row))}]" for row in [[law.start.get(i, 0) for i in phases], *rows])
    return f"ph({start}, [{', '.join(matrix)}])"


def measures(net: Net) -> Iterator[str]:
    for name, condition in net.labels.items():
        yield f'label "{name}" = {expression(condition)};'
    for name, reward in net.rewards.items():
        if reward.state is not ZERO or not reward.actions:
            yield f'reward "{name}" = {expression(reward.state)};'
        for action, amount in reward.actions:
            yield f'reward "{name}" on {action} = {expression(amount)};'


def _arcs(arcs: Mapping[str, Expr]) -> Iterator[str]:
    for name, count in arcs.items():
        written = expression(count)
        yield name if count is ONE else f"{written}*{name}" if count.is_constant else f"({written})*{name}"


def options(t: Transition) -> Iterator[str]:
    stated = {
        "servers": (t.servers != 1, t.servers or "inf"),
        "weight": (t.weight is not ONE, expression(t.weight, bracketed=True)),
        "priority": (t.priority is not None, t.priority),
        "guard": (t.guard is not TRUE, f"({expression(t.guard)})"),
        "memory": (t.memory != "enabling", t.memory),
        "rule": (t.rule is not None, t.rule),
        "event": (t.event is not None, t.event),
    }
    yield from (f"{option}={value}" for option, (unusual, value) in stated.items() if unusual)
