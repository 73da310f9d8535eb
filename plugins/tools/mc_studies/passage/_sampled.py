"""A passage that a solver samples, with no state space. One sample serves all its measures."""

from __future__ import annotations

import math
from dataclasses import replace

import mc
from mc_guarded.queries import PassageTime
from mc_numerics.enclosure import Enclosure
from mc_studies.passage._passage import Provenance


class SampledPassage(Provenance):
    """Like a `Passage`. The sample is as large as the quantiles of its query need."""

    def __init__(self, analysis: mc.Analysis, query: PassageTime) -> None:
        super().__init__(analysis.model)
        self._analysis, self._query = analysis, query

    def _solve(self, query: PassageTime, index: int) -> Enclosure:
        answer = self._noted(self._analysis.solve(query))
        self.confidence = answer.details.get("confidence")
        return Enclosure(answer.lower[index], answer.upper[index], answer.value[index])

    def cdf(self, time: float) -> Enclosure:
        """If no path has ended by then, it has no best guess: it may be small, and not 0."""
        found = self._solve(replace(self._query, times=(time,)), -1)
        return found._replace(guess=found.guess or math.nan)

    def mean(self) -> Enclosure:
        return self._solve(replace(self._query, mean=True), -1)

    def pdf(self, time: float) -> None:
        return None

    def quantile(self, share: float) -> Enclosure:
        shares = self._query.shares if share in self._query.shares else (share,)
        return self._solve(replace(self._query, shares=shares), shares.index(share))
