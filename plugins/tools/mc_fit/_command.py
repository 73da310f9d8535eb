"""`mc fit` and its subcommands. numpy and scipy are imported only once one of them runs."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from mc import InputError, Source
from mc.cli import arguments
from mc_guarded.output import check_output, write_text
from mc_guarded.records import file_record, mc_version, plain_constants
from mc_studies.figures import check_figure_path

_Data = Annotated[Path, typer.Argument(metavar="DATA", help="The file of observations.", show_default=False)]
_Column = Annotated[str | None, typer.Option(metavar="NAME", help="The column that holds the times.")]
_Decimal = Annotated[str | None, typer.Option(metavar="point|comma", help="The decimal mark, where that is unclear.")]
_Event = Annotated[str | None, typer.Option(metavar="NAME[=VALUE]", help="The column that marks the failures.")]
_Censored = Annotated[str | None, typer.Option(metavar="NAME[=VALUE]", help="The column that marks running units.")]
_Ignore = Annotated[list[str] | None, typer.Option(metavar="NAME", help="A column that means nothing for the fit.")]
_Method = Annotated[
    str, typer.Option(metavar="NAME", help="accelerated; em, for plain EM; or simulation, for a simulated E-step.")
]
_Starts = Annotated[int | None, typer.Option(metavar="N", help="How many starting points to try.")]
_Steps = Annotated[int | None, typer.Option(metavar="N", help="The most steps of one climb.")]
_Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same answer.")]
_Paths = Annotated[int, typer.Option(metavar="N", help="The paths of one simulated E-step.")]
_Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw data against fit: .png, .svg or .pdf.")]
_Delay = Annotated[Path | None, typer.Option(metavar="FILE", help="Write it: .json to include; .pepa, .prism or .spn.")]
_Name = Annotated[str, typer.Option("--name", metavar="NAME", help="The written component, module or transition.")]
_Quantiles = Annotated[str, typer.Option("--quantile", metavar="P,...", help="The quantiles to show.")]
_Criterion = Annotated[str, typer.Option(metavar="bic|aic", help="What chooses among the candidates.")]
_SHARES = "0.5,0.9,0.99,0.999"
_NO_SETTINGS = ("data", "model", "observations", "const", "output", "name", "plot", "json")


def fit_commands() -> typer.Typer:
    app = typer.Typer(help="Fit distributions and rates to measurements.", no_args_is_help=True, rich_markup_mode=None)
    for command in (ph, law, pepa, parametric, generate):
        app.command()(command)
    return app


def ph(
    context: typer.Context,
    data: _Data,
    phases: Annotated[str, typer.Option(metavar="K", help="How many: 4; or a range 1:8 or a list 2,4,8 to compare.")],
    structure: Annotated[
        str, typer.Option(metavar="NAME", help="general, cf1, coxian, hyperexp, hypererlang or erlang.")
    ] = "general",
    criterion: _Criterion = "bic",
    quantile: _Quantiles = _SHARES,
    output: _Delay = None,
    name: _Name = "Delay",
    plot: _Plot = None,
    column: _Column = None,
    decimal: _Decimal = None,
    event: _Event = None,
    censored: _Censored = None,
    ignore: _Ignore = None,
    method: _Method = "accelerated",
    starts: _Starts = None,
    steps: _Steps = None,
    seed: _Seed = 0,
    paths: _Paths = 100_000,
    json: arguments.Json = False,
) -> None:
    """Fit a phase-type distribution to measured times."""
    from mc_fit._phase_type import check_size, fit_sample, sample_of
    from mc_fit._reading import read_observations
    from mc_fit._report import report_phase_type
    from mc_fit._search import Settings
    from mc_fit._writing import writer_for

    orders, shares, settings = _orders(phases), _shares(quantile), Settings(method, starts, steps, seed, paths)
    check_size(orders[0], structure)
    check_size(orders[-1], structure)
    if criterion.lower() not in ("aic", "bic"):
        raise InputError(f"--criterion is aic or bic, not '{criterion}'")
    _check_outputs(output, plot, data)
    if output:
        writer_for(output, name)
    sample = sample_of(
        read_observations(data, column=column, decimal=decimal, event=event, censored=censored, ignore=ignore or ())
    )
    fits = [fit_sample(sample, order, structure, settings) for order in orders]
    best = min(fits, key=lambda fit: getattr(fit, criterion.lower()))
    report_phase_type(best, fits, sample, shares, json and _record(context, data))
    if output:
        best.distribution.write(output, name=name)
    if plot:
        from mc_fit._plot import plot_times

        plot_times(best.distribution._process, sample, plot)


def law(
    context: typer.Context,
    data: _Data,
    laws: Annotated[
        str, typer.Option("--law", metavar="NAME,...", help="The candidates.")
    ] = "exp,weibull,lognormal,gamma",
    criterion: _Criterion = "bic",
    quantile: _Quantiles = _SHARES,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the best as .json, to include.")] = None,
    plot: _Plot = None,
    column: _Column = None,
    decimal: _Decimal = None,
    event: _Event = None,
    censored: _Censored = None,
    ignore: _Ignore = None,
    json: arguments.Json = False,
) -> None:
    """Fit exponential, Weibull, lognormal and gamma laws to measured times, and compare them."""
    from mc_fit._laws import fit_laws
    from mc_fit._phase_type import sample_of
    from mc_fit._plot import plot_laws
    from mc_fit._reading import read_observations
    from mc_fit._report import report_laws

    shares = _shares(quantile)
    _check_outputs(output, plot, data)
    if output and output.suffix.lower() != ".json":
        raise InputError(
            f"a law is written as JSON, so {output.name} must end in .json", hint='a net includes it by fit("FILE")'
        )
    seen = read_observations(data, column=column, decimal=decimal, event=event, censored=censored, ignore=ignore or ())
    sample = sample_of(seen)
    fits = fit_laws(seen, arguments.read_names([laws.lower()]), criterion=criterion.lower())  # type: ignore[arg-type]
    report_laws(fits, sample, shares, json and _record(context, data))
    if output:
        fits[0].write(output)
    if plot:
        plot_laws({fit.law: (fit.distribution.pdf, fit.distribution.sf) for fit in fits}, sample, plot)


def pepa(
    context: typer.Context,
    model: arguments.ModelFile,
    observations: Annotated[
        Path, typer.Argument(metavar="OBSERVATIONS", help="Absorption times, runs or an event log.")
    ],
    const: arguments.Constants = None,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the model with its fitted rates.")] = None,
    plot: _Plot = None,
    column: _Column = None,
    decimal: _Decimal = None,
    event: _Event = None,
    censored: _Censored = None,
    ignore: _Ignore = None,
    method: _Method = "accelerated",
    starts: _Starts = None,
    steps: _Steps = None,
    seed: _Seed = 0,
    paths: _Paths = 100_000,
    max_states: arguments.MaxStates = None,
    json: arguments.Json = False,
) -> None:
    """Fit the `var` rates of a PEPA model."""
    from mc_fit._model import MAX_STATES
    from mc_fit._pepa import fit_pepa
    from mc_fit._plot import plot_runs, plot_times
    from mc_fit._reading import read_observations
    from mc_fit._report import report_pepa
    from mc_fit._runs import Runs
    from mc_fit._times import Sample

    _check_outputs(output, plot, model, observations)
    if output and output.suffix.lower() != ".pepa":
        raise InputError(
            f"the fitted model is PEPA, so {output.name} must end in .pepa", hint="`mc export` converts it"
        )
    seen = read_observations(
        observations, column=column, decimal=decimal, event=event, censored=censored, ignore=ignore or ()
    )
    given = arguments.single_constants(const)
    limit = max_states or MAX_STATES
    fit = fit_pepa(
        model, seen, given, method=method, starts=starts, steps=steps, seed=seed, paths=paths, max_states=limit
    )
    sample = None if isinstance(seen, Runs) else Sample.of(seen)
    report_pepa(fit, sample, json and _record(context, observations, model, given))
    if output:
        fit.write(output)
    if plot and sample:
        plot_times(fit._process, sample, plot)
    if plot and isinstance(seen, Runs):
        plot_runs(fit, seen, plot)


def parametric(
    context: typer.Context,
    data: _Data,
    at: Annotated[str, typer.Option(metavar="COLUMN=VALUE", help="The configuration wanted: size=300,speed=2.")],
    phases: Annotated[int, typer.Option(metavar="K", help="How many phases.")],
    degree: Annotated[int, typer.Option(metavar="N", help="The degree of the polynomials.")] = 1,
    regress: Annotated[str, typer.Option(metavar="log|rate|mean", help="What is a polynomial, of each rate.")] = "log",
    output: _Delay = None,
    name: _Name = "Delay",
    column: _Column = None,
    decimal: _Decimal = None,
    event: _Event = None,
    censored: _Censored = None,
    ignore: _Ignore = None,
    starts: _Starts = None,
    seed: _Seed = 0,
    json: arguments.Json = False,
) -> None:
    """Predict the distribution at an unmeasured configuration."""
    from mc_fit._layout import Layout
    from mc_fit._parametric import fit_parametric
    from mc_fit._reading import read_times
    from mc_fit._report import report_parametric
    from mc_fit._times import Sample
    from mc_fit._writing import writer_for

    try:
        wanted = {key.strip(): float(value) for key, value in (pair.rsplit("=", 1) for pair in at.split(","))}
    except ValueError:
        raise InputError(f"--at takes COLUMN=NUMBER, with commas between several, not '{at}'") from None
    _check_outputs(output, None, data)
    if output:
        writer_for(output, name)
    groups = dict(read_times(Source.read(data), Layout(column, decimal, event, censored, ignore or ()), list(wanted)))
    fit = fit_parametric(groups, phases, degree=degree, regress=regress, starts=starts, seed=seed)
    distribution = fit.at(*wanted.values())
    report_parametric(
        fit,
        list(wanted),
        [Sample.of(times) for times in groups.values()],
        distribution,
        json and _record(context, data),
    )
    if output:
        distribution.write(output, name=name)


def generate(
    model: arguments.ModelFile,
    times: Annotated[int | None, typer.Option(metavar="N", help="Simulate this many absorption times.")] = None,
    runs: Annotated[int | None, typer.Option(metavar="N", help="Simulate this many runs.")] = None,
    stop_rate: Annotated[float | None, typer.Option(metavar="R", help="The rate at which a run is stopped.")] = None,
    const: arguments.Constants = None,
    seed: _Seed = 0,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="Write here, not to standard output.")] = None,
    max_states: arguments.MaxStates = None,
) -> None:
    """Simulate observations of a PEPA model."""
    from mc_fit._model import MAX_STATES
    from mc_fit._pepa import generate_runs, generate_times
    from mc_fit._writing import runs_text

    _check_outputs(output, None, model)
    given, limit = arguments.single_constants(const), max_states or MAX_STATES
    if times is not None and runs is None and stop_rate is None:
        text = "".join(f"{time:.10g}\n" for time in generate_times(model, times, given, seed=seed, max_states=limit))
    elif times is None and runs is not None and stop_rate is not None:
        text = runs_text(generate_runs(model, runs, given, stop_rate=stop_rate, seed=seed, max_states=limit))
    else:
        raise InputError("give either --times N, or --runs N with --stop-rate R")
    if output:
        write_text(output, text)
    else:
        print(text, end="")


def _shares(text: str) -> list[float]:
    with suppress(ValueError):
        shares = [float(each) for each in text.split(",") if each.strip()]
        if all(0 < share < 1 for share in shares):
            return shares
    raise InputError(f"--quantile takes numbers between 0 and 1, such as 0.5,0.99, not '{text}'")


def _record(context: typer.Context, data: Path, model: Path | None = None, constants: Any = None) -> dict[str, Any]:
    """The settings are all the options that the fit may depend on."""
    settings = {name: value for name, value in context.params.items() if name not in _NO_SETTINGS}
    files = {key: file_record(Source.read(path)) for key, path in (("data", data), ("model", model)) if path}
    return {"version": mc_version(), **files, "constants": plain_constants(constants or {}), "settings": settings}


def _orders(text: str) -> Sequence[int]:
    number = r"\s*([0-9]{1,6})\s*"
    if found := re.fullmatch(rf"{number}(?::|-|\.\.)(?:{number}:)?{number}", text):
        first, step, last = (int(group or 1) for group in found.groups())
        if step and first <= last:
            return range(first, last + 1, step)
    elif re.fullmatch(rf"{number}(?:,{number})*", text):
        return sorted(set(map(int, text.split(","))))
    raise InputError(f"--phases takes a whole number, a range such as 1:8 or a list such as 2,4,8, not '{text}'")


def _check_outputs(output: Path | None, plot: Path | None, *inputs: Path) -> None:
    """Refuse now, rather than after the work."""
    if plot:
        check_figure_path(plot)
    check_output(output, inputs=inputs)
