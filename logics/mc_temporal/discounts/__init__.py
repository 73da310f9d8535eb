"""Discounted rewards, in PRISM's syntax and in Storm's."""

from __future__ import annotations

import mc
from mc.plugin import Deferred

DISCOUNTS = mc.Operator(
    name="discounts",
    summary="R=? [ C{discount=0.9} ] and [ C{discount=0.9}<=k ]: a reward counts for less, the later it comes",
    heads=("R",),
    bind=lambda node, binder: node.value.discount and Deferred("mc_temporal.discounts._total:bind")(node, binder),
)


@mc.hookimpl
def mc_operators() -> list[mc.Operator]:
    return [DISCOUNTS]
