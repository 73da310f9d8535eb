"""Exponential, Weibull, lognormal and gamma laws, by maximum likelihood on exact, censored and grouped times."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, stats

from mc import InputError
from mc.errors import did_you_mean
from mc.progress import warn
from mc.result import plain_json
from mc.space import Vector
from mc_fit._phase_type import sample_of
from mc_fit._times import Sample, Times
from mc_guarded.fitted import PARAMETERS
from mc_guarded.output import json_text, write_text

_FAMILIES: dict[str, Callable[..., Any]] = {
    "exp": lambda rate: stats.expon(scale=1 / rate),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "gamma": lambda shape, rate: stats.gamma(shape, scale=1 / rate),
}
_STEP = 1e-4  # in the logarithm of a parameter, for central differences
_LARGEST_SHAPE = 1e4  # past it, or its inverse, the likelihood has no maximum: the times are all but equal
_Z = 1.959963984540054  # the normal law's 97.5th percentile


@dataclass(frozen=True, eq=False, kw_only=True)
class LawFit:
    law: str
    #: As a net's delay of that name takes them.
    parameters: Mapping[str, float]
    covariance: Mapping[str, Mapping[str, float]]
    loglik: float
    #: The Kolmogorov-Smirnov distance to the data.
    ks: float
    observations: float

    @property
    def distribution(self) -> Any:
        """The distribution, as scipy.stats has it."""
        return _FAMILIES[self.law](*self.parameters.values())

    @property
    def aic(self) -> float:
        return 2 * len(self.parameters) - 2 * self.loglik

    @property
    def bic(self) -> float:
        return len(self.parameters) * math.log(self.observations) - 2 * self.loglik

    def quantile(self, share: float) -> dict[str, float]:
        """Return a quantile with its 95% interval, by the delta method on its logarithm."""
        values, family = np.array(list(self.parameters.values())), _FAMILIES[self.law]
        steps = _STEP * np.diag([1.0 if name == "mu" else value for name, value in self.parameters.items()])
        slopes = [
            np.log(family(*values + e).ppf(share) / family(*values - e).ppf(share)) / (2 * e.sum()) for e in steps
        ]
        spread = _Z * math.sqrt(slopes @ np.array([list(row.values()) for row in self.covariance.values()]) @ slopes)
        value = float(self.distribution.ppf(share))
        return {
            "share": share,
            "value": value,
            "lower": value * math.exp(-spread),
            "upper": value * math.exp(min(spread, 700)),
        }

    def to_json(self) -> dict[str, Any]:
        """Return what `fit("FILE")` in a model and `--draws FILE` read."""
        errors = {name: math.sqrt(row[name]) for name, row in self.covariance.items()}
        more = {"standard_errors": errors, "aic": self.aic, "bic": self.bic, "mean": float(self.distribution.mean())}
        return plain_json({**vars(self), **more, "signed": ["mu"] * (self.law == "lognormal")})

    def write(self, path: str | os.PathLike[str]) -> None:
        write_text(Path(path), json_text(self.to_json()) + "\n")


def fit_laws(
    times: Times | ArrayLike, /, laws: Iterable[str] = tuple(_FAMILIES), *, criterion: str = "bic"
) -> list[LawFit]:
    """Fit each of exp, weibull, lognormal and gamma, or of `laws`. The one with the least `criterion` comes first."""
    names = list(
        dict.fromkeys("exp" if name == "exponential" else name for name in ([laws] if isinstance(laws, str) else laws))
    )
    for name in (name for name in names if name not in _FAMILIES):
        raise InputError(f"unknown law {name}", hint=did_you_mean(name, _FAMILIES))
    if criterion not in ("aic", "bic"):
        raise InputError(f"the criterion is aic or bic, not '{criterion}'")
    sample, fits = sample_of(times), []
    for name in names:
        with np.errstate(all="ignore"):
            if fit := _fitted(name, sample):
                fits.append(fit)
            else:
                warn(f"the data do not determine a {name} law: its likelihood has no maximum")
    if not fits:
        raise InputError("no law could be fitted")
    return sorted(fits, key=lambda fit: fit.aic if criterion == "aic" else fit.bic)


def _loglik(law: Any, sample: Sample) -> float:
    lower, upper = sample.lower[sample.grouped], sample.upper[sample.grouped]
    is_late = law.cdf(lower) > 0.5  # the difference is taken on the side where it keeps its digits
    larger, smaller = np.where(is_late, [law.logsf(lower), law.logsf(upper)], [law.logcdf(upper), law.logcdf(lower)])
    parts = (
        (sample.exact, law.logpdf(sample.lower[sample.exact])),
        (sample.censored, law.logsf(sample.lower[sample.censored])),
        (sample.grouped, larger + np.log(-np.expm1(smaller - larger))),
    )
    return float(sum(sample.weights[rows] @ logs for rows, logs in parts))


def _fitted(name: str, sample: Sample) -> LawFit | None:
    keys, scale = PARAMETERS[name], math.log(sample.scale)
    is_signed = np.array([key == "mu" for key in keys])

    def values(theta: Vector) -> Vector:
        return np.where(is_signed, theta, np.exp(theta))

    def loss(theta: Vector, data: Sample = sample) -> float:
        found = -_loglik(_FAMILIES[name](*values(theta)), data) / data.count
        return found if math.isfinite(found) else 1e100

    def slopes(theta: Vector) -> Vector:
        return np.array([loss(theta + step) - loss(theta - step) for step in _STEP * np.eye(len(keys))]) / (2 * _STEP)

    start = {"exp": [-scale], "weibull": [0, scale], "lognormal": [scale, 0.5], "gamma": [0, -scale]}[name]
    simplex = np.vstack([start, start + 0.5 * np.eye(len(keys))])
    options = {"initial_simplex": simplex, "xatol": 1e-4, "fatol": 1e-9}
    theta = optimize.minimize(loss, start, (sample.sketch,), "Nelder-Mead", options=options).x
    for _ in range(3):  # Newton's steps on all the data, which also give the curvature
        curvature = np.array([slopes(theta + e) - slopes(theta - e) for e in _STEP * np.eye(len(keys))]) / (2 * _STEP)
        if not (np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature).min() > 1e-7):
            return None
        theta = min(theta, theta - np.linalg.solve(curvature, slopes(theta)), key=loss)
    found = dict(zip(keys, values(theta).tolist(), strict=True))
    if not 1 / _LARGEST_SHAPE < found.get("shape", found.get("sigma", 1)) < _LARGEST_SHAPE:
        return None
    factors = np.where(is_signed, 1.0, values(theta))
    matrix = np.linalg.inv((curvature + curvature.T) / 2 * sample.count) * np.outer(factors, factors)
    return LawFit(
        law=name,
        parameters=found,
        covariance={key: dict(zip(keys, row, strict=True)) for key, row in zip(keys, matrix.tolist(), strict=True)},
        loglik=-loss(theta) * sample.count,
        ks=sample.ks_distance(_FAMILIES[name](*found.values()).cdf),
        observations=sample.count,
    )
