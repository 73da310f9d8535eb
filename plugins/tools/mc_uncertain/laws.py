"""Distributions of constants, tables of their values, and quasi-random samples of both."""

from __future__ import annotations

import csv
import json
import math
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

import numpy as np
from scipy import stats
from scipy.stats import qmc

from mc import InputError, LimitError, Model, Source
from mc.errors import did_you_mean
from mc.expr import Value
from mc.syntax.scope import located
from mc.syntax.tokens import NUMBER
from mc_trees.tree import TreeModel
from mc_uncertain.box import exactly

SAMPLES, _MOST_SAMPLES = 512, 1_000_000  # a power of 2, which suits Sobol's sequence; and a limit on time
_ROUNDED = 1e-2  # what a covariance may be off by, if it was copied with three digits
#: The arguments of each law are those that a net's delay of that name has.
_LAWS: dict[str, tuple[str, Callable[..., Any]]] = {
    "uniform": ("low, high", lambda low, high: stats.uniform(low, high - low)),
    "loguniform": ("low, high", stats.loguniform),
    "triangular": ("low, mode, high", lambda a, mode, b: stats.triang((mode - a) / (b - a), a, b - a)),
    "normal": ("mean, deviation", stats.norm),
    "lognormal": ("mu, sigma", lambda mu, sigma: stats.lognorm(sigma, scale=math.exp(mu))),
    "errorfactor": ("median, factor", lambda m, f: stats.lognorm(math.log(f) / stats.norm.ppf(0.95), scale=m)),
    "gamma": ("shape, rate", lambda shape, rate: stats.gamma(shape, scale=1 / rate)),
    "weibull": ("shape, scale", lambda shape, scale: stats.weibull_min(shape, scale=scale)),
    "exp": ("rate", lambda rate: stats.expon(scale=1 / rate)),
    "beta": ("a, b", stats.beta),
    "binomial": ("n, p", stats.binom),
    "poisson": ("mean", stats.poisson),
}


def read_law(name: str, text: str) -> Any:
    """Return scipy's distribution for a text such as `lognormal(-14.5, 0.67)`."""
    if not (match := re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", text)) or match[1] not in _LAWS:
        hint = did_you_mean(text.partition("(")[0].strip(), _LAWS) if match else "such as lognormal(-14.5,0.67)"
        raise InputError(f"{name}~{text} names no distribution", hint=hint)
    usage, numbers = _LAWS[match[1]][0], [each.strip() for each in match[2].split(",")]
    if len(numbers) != len(usage.split()) or not all(re.fullmatch(f"[-+]?{NUMBER}", each) for each in numbers):
        raise InputError(f"{name}~{text} needs numbers: {match[1]}({usage})")
    return _law(name, match[1], list(map(float, numbers)))


def _law(name: str, family: str, numbers: list[float]) -> Any:
    try:
        if family == "histogram":  # the edges, with each bin's weight between its two
            return stats.rv_histogram((np.array(numbers[1::2]), np.array(numbers[::2])), density=False)
        with np.errstate(all="ignore"):
            if math.isfinite((law := _LAWS[family][1](*numbers)).ppf(0.5)):
                return law
    except (ArithmeticError, ValueError):
        pass
    raise InputError(f"the distribution of {name} has an impossible argument: {family}({_LAWS[family][0]})")


@dataclass(frozen=True)
class Sampling:
    """What is known of some constants. With nothing given, the model's own random deviates are sampled."""

    #: For each constant: scipy's distribution, or a text such as "lognormal(-14.5, 0.67)".
    laws: Mapping[str, Any] = field(default_factory=dict)
    #: A CSV file with a column for each constant, or the JSON of `mc fit`.
    draws: Source | None = None
    count: int | None = None
    seed: int = 0

    def _given(self) -> tuple[dict[str, Any], dict[str, list[Value]], _Fitted | None]:
        laws = {name: read_law(name, law) if isinstance(law, str) else law for name, law in self.laws.items()}
        is_fit = self.draws is not None and self.draws.text.lstrip().startswith("{")
        fitted = _Fitted(self.draws) if self.draws and is_fit else None
        table = _read_table(self.draws) if self.draws and not is_fit else {}
        for name in laws.keys() & {*table, *(fitted.names if fitted else ())}:
            raise InputError(f"{name} has a distribution, and is in the file of draws too")
        return laws, table, fitted

    def typical(self) -> dict[str, Value]:
        """Return a value of each constant, with which the model can be read."""
        laws, table, fitted = self._given()
        found = {name: _value(name, law.ppf(0.5)) for name, law in laws.items()} | {n: c[0] for n, c in table.items()}
        return found | (
            dict(zip(fitted.names, map(_value, fitted.names, fitted.values), strict=True)) if fitted else {}
        )

    def samples(self, model: Model, fixed: Mapping[str, Value]) -> dict[str, list[Value]]:
        """Return a column for each constant. The distributions get a scrambled Sobol sequence."""
        laws, table, fitted = self._given()
        own = model.tree.deviates if isinstance(model, TreeModel) else {}
        laws |= {name: _law(name, *own[name]) for name in own if name not in fixed and name not in self.typical()}
        if not (laws or table or fitted):
            raise InputError("no constant has a distribution to sample", hint="give one: --const 'lam~uniform(1,2)'")
        rows = min(map(len, table.values()), default=None)
        if not 2 <= (count := self.count or rows or SAMPLES) <= min(rows or math.inf, _MOST_SAMPLES):
            error = LimitError if count > _MOST_SAMPLES else InputError
            raise error(
                f"the number of samples must lie from 2 to {min(rows or math.inf, _MOST_SAMPLES):,}, not {count:,}"
            )
        names = fitted.names if fitted else []
        with warnings.catch_warnings(action="ignore"):  # that a power of 2 would be more even
            shares = qmc.Sobol(len(laws) + len(names) or 1, seed=self.seed).random(count).T + 2.0**-31
        columns = {name: law.ppf(row) for (name, law), row in zip(laws.items(), shares, strict=False)}
        columns |= dict(zip(names, fitted.ppf(shares[len(laws) :]) if fitted else (), strict=True))
        return {name: [_value(name, x) for x in each] for name, each in columns.items()} | {
            n: c[:count] for n, c in table.items()
        }


def _value(name: str, number: float) -> Value:
    """Twelve digits keep the exact arithmetic of a model's constants short."""
    if not math.isfinite(number):
        raise InputError(f"a sample gives {name} the value {number}")
    return int(number) if number % 1 == 0 and abs(number) < 2**53 else exactly(float(f"{number:.12g}"))


def _read_table(source: Source) -> dict[str, list[Value]]:
    """A comment has a blank after its #, which a spreadsheet's #N/A has not."""
    numbered = enumerate(source.text.split("\n"), 1)
    lines = [(number, line) for number, line in numbered if line.strip(" \t,;") and not re.match(r"#(\s|$)", line)]
    if not lines[2:]:
        raise InputError(f"{source.name} needs a row of names, and at least two of numbers")
    mark = next((each for each in ";\t" if each in lines[0][1]), ",")
    table = [[cell.strip() for cell in next(csv.reader([line], delimiter=mark))] for _, line in lines]
    columns: dict[str, list[Value]] = {}
    for place, (name, *cells) in enumerate(zip_longest(*table, fillvalue="")):
        if not name and not (place and any(cells)):  # pandas writes its index under no name
            continue
        if not name or name in columns or name[0].isdigit():
            raise InputError("the first row must name a constant for each column, each once", source.line(lines[0][0]))
        columns[name] = []
        for (number, _), cell in zip(lines[1:], cells, strict=True):
            if not re.fullmatch(f"[-+]?{NUMBER}", text := cell.replace(",", ".") if mark == ";" else cell):
                raise InputError(f"this row needs a number for {name}, and has '{cell}'", source.line(number))
            with located(source.line(number)):
                columns[name].append(_value(name, float(text)))
    return columns


class _Fitted:
    """Fitted rates are positive, so their logarithms are taken to be normal, with the covariance that follows."""

    def __init__(self, source: Source) -> None:
        try:
            document = json.loads(source.text)
            rates = document.get("rates") or document["parameters"]
            self.names, self.values = list(rates), np.array(list(rates.values()), float)
            matrix = np.array([[document["covariance"][a][b] for b in rates] for a in rates], float)
            self._is_signed = np.array([name in document.get("signed", ()) for name in rates])
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(
                f"{source.name} is not what `mc fit --json` prints: it needs rates and covariance"
            ) from None
        if not np.isfinite(matrix).all():
            name = self.names[int(np.isfinite(matrix.diagonal()).argmin())]
            raise InputError(
                f"the fit leaves {name} undetermined, so it has no distribution", hint="fix it, and fit again"
            )
        scales = np.where(self._is_signed, 1.0, self.values)
        for name in np.array(self.names)[~(np.isfinite(self.values) & (scales > 0))]:
            raise InputError(f"{source.name}: the fitted {name} must be a positive number")
        values, vectors = np.linalg.eigh(relative := matrix / np.outer(scales, scales))
        if values.min() < -_ROUNDED * values.max() or np.abs(relative - relative.T).max() > _ROUNDED * values.max():
            raise InputError(f"{source.name}: the covariance is not symmetric, or gives a negative variance")
        self._root = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]

    def ppf(self, shares: Any) -> Any:
        steps, values = self._root @ stats.norm.ppf(shares), self.values[:, None]
        with np.errstate(over="ignore"):
            return np.where(self._is_signed[:, None], values + steps, values * np.exp(steps))
