"""Whether the likely states should stand in for a model that is being listed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from mc import Analysis, LimitError, Model, NotApplicable, Precision
from mc.queries import Query
from mc_reduction.likely.solving import Exploration, exploration_for
from mc_reduction.likely.space import Unfinished

_USEFUL = Precision(0.0, 0.01)  # an interval that is worth more than hours of another method


class Trial:
    def __init__(self, analysis: Analysis, model: Model) -> None:
        self.analysis = analysis.nested(model, Unfinished(model, LimitError("the states are too many to list")))
        self._explorations: list[Exploration] = []

    def settles(self, queries: Sequence[Query], precision: Precision, states: int | None) -> bool:
        """Say whether so many `states` are enough; with None, as many as the limit allows.

        An interval that is only useful also counts, once the states have shown that no search could end.
        """
        asked = [replace(each, precision=precision) for each in queries]
        self._explorations = []
        try:
            self._explorations = [exploration_for(self.analysis, each) for each in asked]
            return all(
                each.run(query, states) or ((states is None or each.has_exploded) and each.meets(_USEFUL))
                for each, query in zip(self._explorations, asked, strict=True)
            )
        except (NotApplicable, LimitError):
            return False

    @property
    def applies(self) -> bool:
        """Whether the queries that it was given are of the kinds that it takes."""
        return bool(self._explorations)

    @property
    def is_promising(self) -> bool:
        """Whether its intervals already tell the size of the values."""
        return self.applies and all(each.meets(Precision(0.0, 1.0)) for each in self._explorations)

    @property
    def phrase(self) -> str:
        return f"explored the {max(each.explored for each in self._explorations):,} likeliest states"
