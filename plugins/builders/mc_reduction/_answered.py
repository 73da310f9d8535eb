"""The result of a pass that kept no states."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NoReturn

import numpy as np

from mc.errors import NotApplicable, flag
from mc.queries import Answer, Optimum, Precision, Query, Values
from mc.space import Unlisted, Vector


class Answered(Unlisted):
    """How many states were visited, the first of them, and the answer to one query."""

    def __init__(self, kind: str, visits: int, start: str, query: Query, answer: Answer, method: str) -> None:
        self.kind, self.size, self.transitions, self.deadlocks = kind, 1, None, np.zeros(1, bool)
        self.initial, self.initial_weights = np.zeros(1, np.int32), np.ones(1)
        self._visits, self._start, self._asked, self._answer = visits, start, query.precision, answer
        #: A phrase for the output.
        self.method = method

    @property
    def count(self) -> int:
        return self._visits

    def meets(self, precision: Precision) -> bool:
        return precision == self._asked or precision.met(self._answer.lower, self._answer.upper)

    def answer(self, query: Query, solve: Callable[[Query], Answer], vector: Callable[[Values], Vector]) -> Answer:
        answer = self._answer
        if query.precision.exact or (isinstance(query, Optimum) and (query.qualitative or query.scheduler)):
            self.refuse()
        if query.where is None:
            return answer
        return replace(answer, lower=np.array([answer.lower]), upper=np.array([answer.upper]), value=None)

    def refuse(self) -> NoReturn:
        raise NotApplicable("this needs the states, and they were not kept", hint=f"use {flag('--disable layers')}")

    def describe(self, state: int) -> str:
        return self._start
