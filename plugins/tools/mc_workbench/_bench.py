"""All that the page shows of one model. It lives in the server, so a reload loses nothing and stops no work."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple, TypeVar

from nicegui import background_tasks

import mc
from mc_workbench._file import ModelFile
from mc_workbench._snapshot import Snapshot
from mc_workbench._worker import Note, Progress, Stopped, Worker
from mc_workbench.jobs import asking, reading, viewing
from mc_workbench.jobs.outcomes import Outcome
from mc_workbench.language.document import Definition, Diagnostic

T = TypeVar("T")

_MARGIN = 200  # lines that are coloured above and below those in view
_SETTLING = 0.35  # seconds of no typing, after which the model is drawn and its draft is kept


class Topic(Enum):
    FILE = auto()
    READING = auto()
    POSITION = auto()
    PICTURE = auto()
    QUESTIONS = auto()
    PROGRESS = auto()


class Asked(NamedTuple):
    snapshot: Snapshot
    settings: asking.Settings
    text: str


@dataclass(eq=False)
class Question:
    """It is also the topic of changes to its outcomes."""

    text: str = ""
    #: By heading: what was asked, and what came of it.
    outcomes: dict[str, tuple[Asked, Outcome]] = field(default_factory=dict)


class Bench:
    def __init__(self, file: ModelFile, formalism: str | None = None) -> None:
        self.file, self._formalism = file, formalism
        self.constants: dict[str, str] = {}
        self.options, self.settings = "", asking.Settings()
        self.reading, self.position, self.view = reading.Reading(), viewing.Position(), viewing.View()
        #: The text that `reading` is of.
        self.read_text: str | None = None
        self.picture: viewing.Picture | None = None
        self.overlay: asking.Overlay | None = None
        self.questions, self.passage = list[Question](), Question()
        #: The fields of the passage's form.
        self.way = dict.fromkeys(("goal", "after", "until", "follow", "order"), "")
        #: What the long work is doing, if there is any; and what it has warned of.
        self.progress: Progress | None = None
        self.notes: list[str] = []
        self.listeners: list[Callable[[Topic | Question], None]] = []
        self._lines, self._drawn = range(1, 1 + _MARGIN), self.snapshot
        self._has_questions = False
        self._settling: asyncio.TimerHandle | None = None
        self._reader, self._stepper, self._drawer, self._asker = self._workers = [
            Worker(each.__name__) for each in (reading, viewing, viewing, asking)
        ]

    @property
    def snapshot(self) -> Snapshot:
        given = tuple((name, text.strip()) for name, text in self.constants.items() if text.strip())
        return Snapshot(self.file.path, self.file.data, given, self.options, self._formalism)

    def tell(self, topic: Topic | Question) -> None:
        for listener in list(self.listeners):
            listener(topic)

    def close(self) -> None:
        self.file.keep_draft()
        for worker in self._workers:
            worker.stop()

    def rest(self) -> None:
        """With no page left and no work under way, the workers' memory is given back."""
        if not self.listeners and not self.progress:
            self.close()

    # Reading

    def edit(self, text: str) -> None:
        if text != self.file.text and self.file.is_editable:
            self.file.text = text
            self.changed()

    def changed(self) -> None:
        """The text, a constant or an option has changed."""
        self.tell(Topic.FILE)
        self.read()
        if self._settling:
            self._settling.cancel()
        self._settling = asyncio.get_running_loop().call_later(_SETTLING, self._settle)

    def _settle(self) -> None:
        self._settling = None
        self.file.keep_draft()
        if self.read_text == self.file.text:
            self._show()

    def scroll(self, first: int, last: int) -> None:
        if first not in self._lines or last not in self._lines:
            self._lines = range(max(first - _MARGIN, 1), last + _MARGIN)
            self.read()

    def read(self) -> None:
        _start(self._read())

    async def _read(self) -> None:
        text, texts = self.file.text, [each.text for each in self.questions] if self._has_questions else None
        try:
            found = await self._reader.latest(reading.read, self.snapshot, self._lines, texts)
            found.constants = found.constants if found.vocabulary else found.constants | self.reading.constants
            self.reading = found
        except mc.McError as error:
            self.reading.problems = [reading.Problem(Diagnostic(0, 0, "error", str(error)), 0, "")]
            self.reading.vocabulary = None
        self.read_text = text
        if self.reading.vocabulary and not self._has_questions:
            self._has_questions = True
            self.questions = self.questions or [Question(each) for each in self.reading.suggested or [""]]
            self.tell(Topic.QUESTIONS)
        self.tell(Topic.READING)
        if not self._settling:
            self._show()

    async def definition(self, offset: int) -> Definition | None:
        with suppress(Stopped, mc.McError):
            return await self._reader.latest(reading.definition, self.snapshot, offset)
        return None

    # Stepping and drawing

    def _show(self) -> None:
        """While the text has an error, the last sound model stays in view."""
        if self.reading.vocabulary and (self._drawn != self.snapshot or not self.picture):
            self._drawn, self.overlay = self.snapshot, None
            self.draw()
            self.walk(self.position.picks)

    def walk(self, picks: Sequence[int], random_steps: int = 0, path: Sequence[Mapping[str, Any]] = ()) -> None:
        _start(self._walk(picks, random_steps, path))

    async def _walk(self, *way: Any) -> None:
        try:
            self.position = await self._stepper.latest(viewing.position, self._drawn, *way)
        except mc.McError as error:
            self.position = viewing.Position(error=str(error))
        self.tell(Topic.POSITION)
        if self.view.picks != tuple(self.position.picks):
            self.draw(picks=tuple(self.position.picks))

    def draw(self, **changes: Any) -> None:
        self.view = self.view._replace(**changes)
        _start(self._draw())

    async def _draw(self) -> None:
        numbers = self.overlay.numbers if self.overlay else {}
        try:
            self.picture = await self._drawer.latest(viewing.picture, self._drawn, self.view, numbers)
        except mc.McError as error:
            self.picture = viewing.Picture([], "", note=str(error))
        self.tell(Topic.PICTURE)
        self._asker.start()

    # Long work

    def stop(self) -> None:
        self._asker.stop()

    async def work(
        self, title: str, job: Callable[..., T], *arguments: Any, on_event: Callable[[Any], None] | None = None
    ) -> T:
        """Do one job at a time, with its progress. Raise McError if it fails, and Stopped if the user stops it."""
        if self.progress:
            raise mc.McError("other work is under way: wait for it, or stop it")

        def heard(event: Any) -> None:
            if isinstance(event, Progress):
                self.progress = event
            elif isinstance(event, Note):
                self.notes += [event.text] * (event.text not in self.notes and len(self.notes) < 5)
            elif on_event:
                on_event(event)
            self.tell(Topic.PROGRESS)

        self.notes = []
        heard(Progress(title, 0, None))
        try:
            return await self._asker.latest(job, *arguments, on_event=heard)
        finally:
            self.progress = None
            self.tell(Topic.PROGRESS)

    def asked(self, question: Question) -> Asked:
        return Asked(self.snapshot, self.settings, question.text)

    async def check(self, questions: Sequence[Question]) -> None:
        chosen = [(each, self.asked(each)) for each in questions if each.text.strip()]

        def answered(event: asking.Answered) -> None:
            question, asked = chosen[event.number]
            question.outcomes = {**question.outcomes, "": (asked, event.outcome)}
            self.tell(question)

        texts = [asked.text for _, asked in chosen]
        await self.work("checking", asking.check, self.snapshot, self.settings, texts, on_event=answered)

    async def study(self, question: Question, heading: str, job: Callable[..., Outcome], *arguments: Any) -> None:
        """Add another outcome to a question."""
        asked = self.asked(question)

        def found(outcome: Outcome) -> None:
            question.outcomes[heading] = asked, outcome
            self.tell(question)

        found(await self.work(heading.lower(), job, asked.snapshot, asked.settings, *arguments, on_event=found))

    async def measure(self, time: str | None) -> None:
        drawn = self._drawn
        overlay = await self.work("measuring", asking.overlay, drawn, self.settings, self.view, time)
        if drawn == self._drawn:
            self.overlay = overlay
            self.draw()

    async def find(self, condition: str) -> None:
        self.walk([0], path=await self.work("searching", asking.trace, self._drawn, condition))


def _start(work: Awaitable[None]) -> None:
    async def unless_stopped() -> None:
        with suppress(Stopped):
            await work

    background_tasks.create(unless_stopped())
