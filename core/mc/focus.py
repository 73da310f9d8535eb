"""What a property sees of a model, so that a large one can be reduced for it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from mc.expr import FALSE, Expr
from mc.model import Reward
from mc.queries import Query

__all__ = ["Footprint"]


@dataclass(frozen=True)
class Footprint:
    """All that a property sees of a model. It asks about the initial states only, and does not count states."""

    reads: frozenset[Expr] = frozenset()
    rewards: frozenset[Reward] = frozenset()
    #: Once a path is in one of these states, nothing that follows changes the answer.
    settled: Expr = FALSE
    #: Whether it tells a jump that changes nothing from no jump, as X, A and "deadlock" do.
    sees_jumps: bool = False
    #: Its query, if it asks just one, about the start.
    query: Query | None = field(default=None, compare=False)
    #: All its queries, if they are about the start and it needs nothing else of the states.
    queries: tuple[Query, ...] | None = field(default=None, compare=False)

    @staticmethod
    def of_all(footprints: Sequence[Footprint | None]) -> Footprint | None:
        """Return what several properties see together, if that is known of each."""
        known = [each for each in footprints if each]
        if not known or len(known) < len(footprints):
            return None
        reads = frozenset(expr for each in known for expr in each.reads)
        rewards = frozenset(reward for each in known for reward in each.rewards)
        settled = known[0].settled if len({each.settled for each in known}) == 1 else FALSE
        queries = tuple(q for each in known for q in each.queries or ()) if all(e.queries for e in known) else None
        return Footprint(reads, rewards, settled, any(each.sees_jumps for each in known), queries=queries)

    def covers(self, other: Footprint) -> bool:
        """Say whether a model that is reduced for this footprint serves for the other too."""
        sees_all = self.reads >= other.reads and self.rewards >= other.rewards and self.sees_jumps >= other.sees_jumps
        return sees_all and self.settled in (FALSE, other.settled)
