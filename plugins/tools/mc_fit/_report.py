"""Fits as tables and as JSON."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from mc.cli.printing import print_rows
from mc.space import Vector
from mc_fit._distribution import PhaseType, ks_distance
from mc_fit._expectation import expect
from mc_fit._laws import LawFit
from mc_fit._parametric import ParametricFit
from mc_fit._pepa import PepaFit
from mc_fit._phase_type import PhaseTypeFit
from mc_fit._times import Sample
from mc_guarded.output import json_text

#: What goes into the JSON beside the fit; or False, for a table.
_Record: TypeAlias = dict[str, Any] | Literal[False]


def _cells(values: Iterable[float]) -> list[str]:
    return [f"{value:.6g}" for value in values]


def _scores(fit: PhaseTypeFit | LawFit) -> list[str]:
    return [f"{fit.loglik:.4f}", f"{fit.aic:.2f}", f"{fit.bic:.2f}", f"{fit.ks:.4f}"]


def _data_moments(sample: Sample) -> Vector | None:
    if not sample.exact.all():
        return None
    return np.array([np.average(sample.lower**order, weights=sample.weights) for order in (1, 2, 3)])


def _print_moments(fitted: Vector, sample: Sample | None) -> None:
    rows = [["", "mean", "std. deviation", "2nd moment", "3rd moment"]]
    for title, each in (("fit", fitted), ("data", _data_moments(sample) if sample else None)):
        if each is not None:
            deviation = math.sqrt(max(each[1] - each[0] ** 2, 0)) if math.isfinite(each[1]) else math.inf
            rows.append([title, *_cells([each[0], deviation, *each[1:]])])
    print()
    print_rows(rows)


def _print_phases(distribution: PhaseType) -> None:
    rows = [["phase", "start", "exit rate", "rates to other phases"]]
    for phase, rates in enumerate(distribution.generator):
        moves = "  ".join(f"{to + 1}: {rate:.6g}" for to, rate in enumerate(rates) if rate > 0)
        rows.append([str(phase + 1), *_cells([distribution.alpha[phase], distribution._exits[phase]]), moves])
    print()
    print_rows(rows)


def _distribution_json(distribution: PhaseType) -> dict[str, Any]:
    return {"alpha": distribution.alpha, "generator": distribution.generator, "moments": distribution.moments()}


def _phase_type_json(fit: PhaseTypeFit) -> dict[str, Any]:
    keys = ("structure", "loglik", "iterations", "converged", "observations", "parameters", "aic", "bic", "ks")
    document = {"phases": len(fit.distribution.alpha), **{key: getattr(fit, key) for key in keys}}
    return document | ({"shapes": fit.shapes} if fit.shapes else {}) | _distribution_json(fit.distribution)


def report_phase_type(
    best: PhaseTypeFit, fits: Sequence[PhaseTypeFit], sample: Sample, shares: Sequence[float], record: _Record
) -> None:
    quantiles = [{"share": share, "value": best.distribution.quantile(share)} for share in shares]
    if record:
        candidates = [_phase_type_json(fit) for fit in fits]
        more = {"data_moments": _data_moments(sample), "candidates": candidates, "quantiles": quantiles}
        print(json_text({**_phase_type_json(best), **more, **record}))
        return
    branches = f", branches of {', '.join(map(str, best.shapes))}" if best.shapes and len(best.shapes) > 1 else ""
    print(f"{sample.count:,.10g} observations, structure {best.structure}{branches}")
    rows = [["phases", "log-likelihood", "AIC", "BIC", "KS distance", ""]]
    for fit in fits:
        rows.append([str(len(fit.distribution.alpha)), *_scores(fit), "chosen" * (fit is best and len(fits) > 1)])
    print_rows(rows)
    _print_phases(best.distribution)
    _print_moments(best.distribution.moments(), sample)
    _print_quantiles({"fit": _cells(each["value"] for each in quantiles)}, sample, shares)


def _observed(sample: Sample, share: float) -> float | None:
    """Return the data's own quantile; or None, if it lies beyond what they can show."""
    points, _, ended = sample.empirical
    index = np.searchsorted(ended, share - 1e-12)
    return float(points[index]) if index < len(points) and sample.count * (1 - share) > 1 - 1e-9 else None


def _print_quantiles(fits: Mapping[str, Sequence[str]], sample: Sample, shares: Sequence[float]) -> None:
    data = ["not seen" if (found := _observed(sample, share)) is None else f"{found:.6g}" for share in shares]
    if shares:
        print()
        print_rows([["quantile", *_cells(shares)], *([name, *cells] for name, cells in fits.items()), ["data", *data]])


def report_laws(fits: Sequence[LawFit], sample: Sample, shares: Sequence[float], record: _Record) -> None:
    quantiles = [[fit.quantile(share) for share in shares] for fit in fits]
    if record:
        candidates = [fit.to_json() | {"quantiles": own} for fit, own in zip(fits, quantiles, strict=True)]
        observed = [{"share": share, "value": _observed(sample, share)} for share in shares]
        print(json_text(candidates[0] | {"data_quantiles": observed, "candidates": candidates} | record))
        return
    print(f"{sample.count:,.10g} observations, {sample.weights[sample.censored].sum():,.10g} of them censored")
    rows = [["law", "log-likelihood", "AIC", "BIC", "KS distance", "mean", ""]]
    for fit in fits:
        scores = [*_scores(fit), f"{fit.distribution.mean():.5g}"]
        written = f"{fit.law}({', '.join(f'{value:.5g}' for value in fit.parameters.values())})"
        rows.append([written, *scores, "chosen" * (fit is fits[0] and len(fits) > 1)])
    print_rows(rows)
    cells = {fit.law: [f"{each['value']:.5g}" for each in own] for fit, own in zip(fits, quantiles, strict=True)}
    ends = [f"[{each['lower']:.3g}, {each['upper']:.3g}]" for each in quantiles[0]]
    _print_quantiles({fits[0].law: [], "  95% interval": ends} | cells, sample, shares)


def report_pepa(fit: PepaFit, sample: Sample | None, record: _Record) -> None:
    if record:
        keys = (
            "loglik",
            "iterations",
            "converged",
            "rates",
            "standard_errors",
            "covariance",
            "unidentified",
            "moments",
            "ks",
        )
        data = {"states": fit._model.chain.size, "data_moments": _data_moments(sample) if sample else None}
        print(json_text({key: getattr(fit, key) for key in keys} | data | record))
        return
    distance = "" if fit.ks is None else f", KS distance {fit.ks:.4f}"
    print(f"{fit._model.chain.size:,} states, log-likelihood {fit.loglik:.4f}{distance}")
    errors = {
        name: f"{error:.3g}" if error < math.inf else "undetermined" for name, error in fit.standard_errors.items()
    }
    print_rows([["rate", "value", "standard error"], *([n, f"{v:.6g}", errors[n]] for n, v in fit.rates.items())])
    if fit.moments is not None:
        _print_moments(fit.moments, sample)


def report_parametric(
    fit: ParametricFit, names: Sequence[str], samples: Sequence[Sample], wanted: PhaseType, record: _Record
) -> None:
    """Each configuration's own fit stands beside what the polynomials make of it, to show what they lose."""
    measured = []
    for (values, own), sample in zip(fit.fits.items(), samples, strict=True):
        process = fit.at(*values)._process
        regressed = {"loglik": expect(process, sample.evidence).loglik, "ks": ks_distance(process, sample)}
        measured.append({"at": dict(zip(names, values, strict=True)), **_phase_type_json(own), "regressed": regressed})
    if record:
        totals = {
            "loglik": sum(each["regressed"]["loglik"] for each in measured),
            "iterations": sum(each["iterations"] for each in measured),
        }
        print(json_text(totals | _distribution_json(wanted) | {"configurations": measured} | record))
        return
    rows = [[*names, "mean", "log-likelihood", "regressed", "KS distance", "regressed"]]
    for each in measured:
        scores = [f"{part[key]:.4f}" for key in ("loglik", "ks") for part in (each, each["regressed"])]
        rows.append([*_cells([*each["at"].values(), each["moments"][0]]), *scores])
    print_rows(rows)
    _print_phases(wanted)
    _print_moments(wanted.moments(), None)
