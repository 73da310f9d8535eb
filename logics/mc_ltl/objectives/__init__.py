"""Several objectives for one scheduler: `multi(...)`."""

import mc

MULTI = mc.Operator(
    name="multi",
    summary='multi(Pmax=? [ F "done" ], R{"cost"}<=10 [ C ]): what one scheduler can achieve of several objectives',
    heads=("multi",),
    bind="mc_ltl.objectives._binding:bind",
)


@mc.hookimpl
def mc_operators() -> list[mc.Operator]:
    return [MULTI]
