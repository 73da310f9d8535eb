"""Discounted rewards, in Storm's syntax."""

from __future__ import annotations

import mc
from mc.plugin import Deferred

DISCOUNTS = mc.Operator(
    name="discounts",
    summary="R=? [ Cdiscount=0.9 ] and [ C<=k discount=0.9 ]: a reward counts for less, the later it comes",
    heads=("R",),
    bind=lambda node, binder: node.value.discount and Deferred("mc_temporal.discounts._total:bind")(node, binder),
)


@mc.hookimpl
def mc_operators() -> list[mc.Operator]:
    return [DISCOUNTS]
