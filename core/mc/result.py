"""The answer to one property, as users see it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from typing import TYPE_CHECKING, Any, Literal, Protocol, runtime_checkable

from mc.queries import Guarantee

if TYPE_CHECKING:
    from numpy.typing import NDArray

_STATES_SHOWN = 20


@runtime_checkable
class _Array(Protocol):
    def tolist(self) -> Any: ...


@dataclass(frozen=True, kw_only=True)
class Result:
    """A number or a verdict, and how wrong it can be.

    Beside a verdict, `lower` and `upper` bound the number that was compared, if there is one. A number that differs
    between several initial states has no `value`, and a `range` instead. One that a simulation never saw above 0 has
    only its interval.
    """

    value: float | bool | Literal["unknown"] | None
    lower: float | None = None
    upper: float | None = None
    guarantee: Guarantee
    solver: str = ""
    iterations: int = 0
    #: Why this is an estimate, is unknown, or is less precise than was asked.
    reason: str | None = None
    range: tuple[float, float] | None = None
    #: For an answer that is a curve, such as a trade-off: its points, each a record of named numbers.
    curve: Sequence[Mapping[str, float]] | None = None
    #: What the solvers have to add, such as their truncation points.
    details: Mapping[str, Any] = field(default_factory=dict)
    #: False if another process stood in for the model's. There is then no verdict, and the interval is infinite.
    error_known: bool = True
    #: The last three are filled in by the core.
    property: str = ""
    name: str | None = None
    seconds: float = 0.0

    def __bool__(self) -> bool:
        """Return the verdict. Raise ValueError if there is none, so that "unknown" never passes for true."""
        if not isinstance(self.value, bool):
            raise ValueError(f"{self.property} has no verdict: its value is {self.value}")
        return self.value

    def __float__(self) -> float:
        if self.value is None or isinstance(self.value, bool | str):
            raise ValueError(f"{self.property} is not one number: its value is {self.value}")
        return float(self.value)

    def _repr_html_(self) -> str:
        return html_table(row for row in self.to_json().items() if row[1] is not None)

    def to_record(self) -> dict[str, Any]:
        """Return the fields that every result has, as a row of a table."""
        keys = ("property", "name", "value", "lower", "upper", "solver", "iterations", "seconds", "reason")
        return {**{key: vars(self)[key] for key in keys}, "guarantee": str(self.guarantee)}

    def to_json(self) -> dict[str, Any]:
        """Return the object that `--json` prints for this result."""
        always = ("property", "value", "lower", "upper", "guarantee", "solver", "iterations", "seconds")
        fields = {key: getattr(self, key) for key in always}
        fields |= {key: vars(self)[key] for key in ("name", "range", "curve", "reason") if vars(self)[key] is not None}
        fields |= {} if self.error_known else {"error_known": False}
        return plain_json(fields | {key: value for key, value in self.details.items() if key not in fields})


def without_verdict(result: Result) -> Result:
    """Withdraw a verdict that rests on an estimate which the user did not ask for."""
    if not isinstance(result.value, bool):
        return result
    said = f"an estimate suggests {str(result.value).lower()}, but gives a verdict only if its solver is named"
    details = {key: value for key, value in result.details.items() if key != "explanation"}
    return replace(result, value="unknown", reason="; ".join(filter(None, [result.reason, said])), details=details)


def of_stand_in(result: Result) -> Result:
    """Withdraw what a result from a stand-in process cannot claim: its verdict and its interval."""
    if isinstance(result.value, bool):
        said = f"no verdict, as the error is unknown; it is {str(result.value).lower()} of the stand-in"
        reason, details = "; ".join(filter(None, [result.reason, said])), {**result.details, "stand_in": result.value}
        result = replace(result, value="unknown", reason=reason, details=details)
    if result.lower is not None:
        result = replace(result, lower=-math.inf, upper=math.inf)
    return replace(result, guarantee=Guarantee.ESTIMATE, error_known=False)


@dataclass(frozen=True, eq=False)
class StateValues:
    """A number or a truth for each state, as arrays in the state space's order.

    For a truth, `lower` is where it surely holds, as is `value`, and `upper` is where it may.
    """

    value: NDArray[Any]
    lower: NDArray[Any]
    upper: NDArray[Any]
    guarantee: Guarantee
    _describe: Callable[[int], str] = field(repr=False)

    def _repr_html_(self) -> str:
        shown = range(min(len(self.value), _STATES_SHOWN))
        rows = [(self._describe(i), self.value[i], self.lower[i], self.upper[i]) for i in shown]
        return html_table(
            [("state", "value", "lower", "upper"), *rows, (f"{len(self.value):,} states", self.guarantee)]
        )


def plain_json(value: Any) -> Any:
    """Return `value` in the types of strict JSON, which has no infinity."""
    if isinstance(value, Mapping):
        return {str(key): plain_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_json(item) for item in value]
    if isinstance(value, _Array):
        return plain_json(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return str(value) if isinstance(value, str) else value


def html_table(rows: Iterable[Sequence[object]]) -> str:
    """Show rows in a notebook. The first cell of each is its heading."""
    cells = ([escape(str(cell)) for cell in row] for row in rows)
    lines = (f"<tr><th>{row[0]}</th>{''.join(f'<td>{cell}</td>' for cell in row[1:])}</tr>" for row in cells)
    return f"<table>{''.join(lines)}</table>"
