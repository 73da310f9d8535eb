"""Showing what came of a question."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from nicegui import ui

from mc_workbench._bench import Bench, Question
from mc_workbench.jobs.outcomes import Chart, Outcome
from mc_workbench.pages.parts import box, command_line, icon_button, table, text_button

_PALETTE = ["#3b82f6", "#f59e0b", "#10b981", "#ec4899", "#8b5cf6", "#06b6d4", "#ef4444", "#84cc16"]
_GREY = "#8492a6"  # legible on light and on dark
_MOST_DOTS = 60  # past so many points, a line has no dots
_DECADES = 1e3  # positive values that span more get a logarithmic axis
_NUMBER = "x => x && (Math.abs(x) < 1e-3 || Math.abs(x) >= 1e6) ? x.toExponential(1) : +x.toPrecision(6)"


class Outcomes:
    """The outcomes of one question. Charts are kept from one update to the next, so that a sweep grows in place."""

    def __init__(self, bench: Bench, question: Question, on_path: Callable[[], Any] = lambda: None) -> None:
        self._bench, self._question, self._on_path = bench, question, on_path
        self._box = box("outcomes")
        self._shown: dict[str, tuple[ui.element, ui.element, list[ui.echart], ui.element]] = {}
        self._drawn: dict[str, object] = {}

    def update(self) -> None:
        outcomes = self._question.outcomes
        for heading in self._shown.keys() - outcomes.keys():
            self._shown.pop(heading)[0].delete()
        for heading, (asked, outcome) in outcomes.items():
            if heading not in self._shown:
                with self._box, box("outcome") as whole:
                    if heading:
                        with box("bar"):
                            ui.label(heading).classes("heading")
                            icon_button("close", f"Close {heading.lower()}", partial(self._close, heading))
                    self._shown[heading] = whole, box("charts"), [], box("details")
                self._drawn.pop(heading, None)
            whole = self._shown[heading][0]
            whole.classes(**{"remove" if asked == self._bench.asked(self._question) else "add": "outdated"})
            if self._drawn.get(heading) is not outcome:
                self._drawn[heading] = outcome
                self._fill(outcome, *self._shown[heading][1:])

    def _close(self, heading: str) -> None:
        del self._question.outcomes[heading]
        self._bench.tell(self._question)

    def _fill(self, outcome: Outcome, frame: ui.element, charts: list[ui.echart], details: ui.element) -> None:
        if len(charts) != len(outcome.charts):
            with frame.clear():
                charts[:] = [ui.echart({}, renderer="svg").classes("chart") for _ in outcome.charts]
        for element, chart in zip(charts, outcome.charts, strict=True):
            element.options.clear()
            element.options.update(_options(chart))
        with details.clear():
            for error in outcome.errors:
                ui.label(error).classes("error")
            if len(outcome.rows) == 1 and outcome.headings[0] == "value":
                _single(outcome.size, *outcome.rows[0])
            elif outcome.rows:
                table(outcome.headings, outcome.rows)
                ui.label(outcome.size).classes("note")
            for text, path in outcome.paths:
                with box("bar"):
                    ui.label(text).classes("why")
                    if path:
                        text_button("Step through", partial(self._load, path), "route")
            for note in outcome.notes:
                ui.label(note).classes("note")
            if outcome.command:
                command_line(outcome.command)

    def _load(self, path: Sequence[Mapping[str, Any]]) -> None:
        self._bench.walk([0], path=path)
        self._on_path()


def _single(size: str, value: str, interval: str, guarantee: str, solver: str, seconds: str) -> None:
    with box("bar single"):
        ui.label(value).classes("value " + {"true": "holds", "false": "fails"}.get(value, ""))
        ui.label(interval).classes("code interval")
        ui.label(guarantee).classes("chip proven" if guarantee in ("exact", "bound") else "chip unproven")
        ui.label(" · ".join(filter(None, [solver, f"{seconds} s", size]))).classes("note")


def _axis(name: str, values: Sequence[float]) -> dict[str, Any]:
    is_wide = len(values) > 2 and min(values) > 0 and max(values) > _DECADES * sorted(values)[len(values) // 3]
    return {
        "type": "log" if is_wide else "value", "name": name, "scale": True, "nameLocation": "middle", "nameGap": 24,
        "nameTextStyle": {"color": _GREY}, "axisLabel": {"color": _GREY, ":formatter": _NUMBER}, "splitNumber": 4,
        "axisLine": {"lineStyle": {"color": _GREY}}, "splitLine": {"lineStyle": {"color": _GREY, "opacity": 0.2}},
    }  # fmt: skip


def _options(chart: Chart) -> dict[str, Any]:
    """Return the chart for ECharts. Its tooltips are drawn, and not made of HTML."""
    points, lines = (
        [point for line in chart.series.values() for point in line],
        [n for n in chart.series if n not in chart.ends],
    )
    options: dict[str, Any] = {
        "animation": False,
        "color": _PALETTE,
        "grid": {"left": 8, "right": 20, "top": 28 if lines[1:] or chart.y else 10, "bottom": 24, "containLabel": True},
        "tooltip": {"trigger": "axis", "renderMode": "richText"},
        "legend": {"show": bool(lines[1:]), "data": lines, "top": 0, "type": "scroll", "textStyle": {"color": _GREY}},
    }
    if chart.has_bars:
        names = {
            "type": "category",
            "inverse": True,
            "data": [name for _, name in points],
            "axisLabel": {"color": _GREY, "interval": 0},
        }
        bars = {"type": "bar", "barMaxWidth": 14, "data": [length for length, _ in points]}
        return options | {"xAxis": _axis(chart.x, []) | {"scale": False}, "yAxis": names, "series": [bars]}
    options["xAxis"] = _axis(chart.x, [x for x, _ in points])
    options["yAxis"] = _axis(chart.y, [y for _, y in points]) | {"nameLocation": "end", "nameGap": 12}
    options["series"] = [
        {
            "type": "line", "name": name, "data": [list(point) for point in line], "symbol": "circle", "symbolSize": 5,
            "showSymbol": len(line) <= _MOST_DOTS and name not in chart.ends,
            "color": _PALETTE[lines.index(chart.ends.get(name, name)) % len(_PALETTE)],
            "lineStyle": {"type": "dashed", "width": 1} if name in chart.ends else {"width": 2},
        }
        for name, line in chart.series.items()
    ]  # fmt: skip
    return options
