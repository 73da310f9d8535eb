"""The list of properties, and the form of a passage."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from nicegui import ui

from mc_workbench._bench import Bench, Question, Topic
from mc_workbench.jobs import asking
from mc_workbench.pages import wizard
from mc_workbench.pages.outcome import Outcomes
from mc_workbench.pages.parts import box, choice, field, icon_button, reporting, text_button

_AUTOMATIC = "automatic"


class QuestionsPane:
    def __init__(self, bench: Bench, on_path: Callable[[], Any]) -> None:
        self._bench, self._on_path, self._rows = bench, on_path, dict[Question, _Row]()
        solver = bench.settings.solver or _AUTOMATIC
        with box("bar tools"):
            text_button("Check all", lambda: reporting(bench.check(bench.questions)), "play_arrow", main=True)
            text_button("Add", lambda: self._add(""), "add")
            text_button("Help me", self._compose, "auto_fix_high")
            ui.space()
            self._solver = choice("Solver", [solver], solver, on_change=self._settle).props("prefix=solver")
            self._precision = field("Relative error", bench.settings.precision, "1e-6", on_change=self._settle)
            self._options = field("Options", bench.options, "key=value", on_change=self._settle).style("width: 14ch")
            self._precision.props("prefix=error").style("width: 14ch")
        with box("scrolling"):
            self._notes = ui.label().classes("warned")
            self._list = box("questions")

    def _settle(self) -> None:
        solver = None if self._solver.value == _AUTOMATIC else self._solver.value
        self._bench.settings, self._bench.options = (
            asking.Settings(solver, self._precision.value.strip()),
            self._options.value,
        )
        self._bench.changed()

    def _add(self, text: str) -> None:
        """An empty row is used first."""
        self._bench.questions = [
            *(each for each in self._bench.questions if each.text.strip()),
            added := Question(text),
        ]
        self._bench.tell(Topic.QUESTIONS)
        self._rows[added].input.run_method("focus")
        self._bench.read()

    async def _compose(self) -> None:
        if not (vocabulary := self._bench.reading.vocabulary):
            ui.notify("Mend the model's errors first.")
        elif text := await wizard.ask(vocabulary):
            self._add(text)

    def update(self, topic: Topic | Question) -> None:
        bench = self._bench
        if topic is Topic.QUESTIONS:
            for question in self._rows.keys() - bench.questions:
                self._rows.pop(question).box.delete()
            with self._list:
                self._rows |= {
                    each: _Row(bench, each, self._on_path) for each in bench.questions if each not in self._rows
                }
        if topic is Topic.READING and (vocabulary := bench.reading.vocabulary) and not self._solver.options[1:]:
            self._solver.set_options([_AUTOMATIC, *vocabulary.solvers])
        if topic is Topic.PROGRESS:
            self._notes.text = "\n".join(bench.notes)
        for question, row in self._rows.items():
            if topic in (Topic.QUESTIONS, Topic.READING, question):
                row.update()


class _Row:
    def __init__(self, bench: Bench, question: Question, on_path: Callable[[], Any]) -> None:
        self._bench, self._question = bench, question
        with box("question") as self.box:
            with box("bar"):
                self.input = field("Property", question.text, 'P=? [ F<=10 "done" ]', on_change=self._edit).classes(
                    "property"
                )
                self.input.on("keydown.enter", check := lambda: reporting(bench.check([question])))
                icon_button("play_arrow", "Check", check)
                with icon_button("more_vert", "More"), ui.menu():
                    ui.menu_item("Compare the solvers", lambda: self._study("Solvers", asking.compare))
                    ui.menu_item("Which constants matter?", lambda: self._study("Sensitivity", asking.sensitivity))
                    ui.menu_item("Remove", self._remove)
            with box("bar"):
                self._fault = ui.label().classes("fault")
                self._offer = text_button("", self._make_constant)
            self._outcomes = Outcomes(bench, question, on_path)
        self._unknown = ""

    def _edit(self, event: Any) -> None:
        self._question.text = event.value
        self._bench.read()

    async def _study(self, heading: str, job: Callable[..., Any]) -> None:
        await reporting(self._bench.study(self._question, heading, job, self._question.text))

    def _remove(self) -> None:
        self._bench.questions.remove(self._question)
        self._bench.tell(Topic.QUESTIONS)

    def _make_constant(self) -> None:
        self._bench.constants[self._unknown] = "1"
        self._bench.changed()

    def update(self) -> None:
        fault = self._bench.reading.faults.get(self._question.text)
        asked = self._bench.asked(self._question)
        is_said = any(own == asked and outcome.errors for own, outcome in self._question.outcomes.values())
        self.input.value = self._question.text
        self._fault.text = fault.diagnostic.message.replace("\n", ": ") if fault and not is_said else ""
        self._unknown = fault.word if fault and fault.is_constant else ""
        self._offer.text = f"Make {self._unknown} a constant"
        self._offer.set_visibility(bool(self._unknown))
        self._outcomes.update()


class PassagePane:
    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        with box("bar tools wrapping"):
            text_button("Compute", self._compute, "play_arrow", main=True)
            self._field("after", "after", "an action")
            self._field("until", "until", "an action")
            self._field("goal", "or until", "condition")
            self._field("follow", "follow", "a place")
            orders = {"": "random", "arrival": "arrival"}
            choice("Order", orders).props("prefix=order").bind_value(bench.way, "order")
        with box("scrolling padded"):
            self._hint = ui.label(
                "The time from the start, or from just after an action, until an action or a condition. "
                "To time one customer, follow it from the place or the derivative where it enters."
            ).classes("note")
            self._outcomes = Outcomes(bench, bench.passage)

    def _field(self, key: str, prefix: str, placeholder: str) -> None:
        found = field(f"Passage {key}", placeholder=placeholder).bind_value(self._bench.way, key).classes("way")
        found.on("keydown.enter", self._compute).props["prefix"] = prefix

    async def _compute(self) -> None:
        way = {key: text.strip() for key, text in self._bench.way.items()}
        await reporting(self._bench.study(self._bench.passage, "Passage time", asking.passage, way.pop("goal"), way))

    def update(self, topic: Topic | Question) -> None:
        if topic in (Topic.READING, self._bench.passage):
            self._hint.set_visibility(not self._bench.passage.outcomes)
            self._outcomes.update()
