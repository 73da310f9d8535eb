"""One step of a decision process in which only some states take time. The others are solved in between."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mc import NotApplicable
from mc.space import Csr, Vector
from mc_decisions._sweeps import Equations, sweep
from mc_decisions._system import System
from mc_native.jit import i64, kernel
from mc_numerics import ellpack
from mc_numerics.ellpack import TINY, Ellpack, Rule, apply

_MARGIN = 4e-15  # δ in the proof of `_sweeps`: a few dozen roundings
_MOST_SWEEPS = 1_000_000  # a limit on time, past which the question is refused


class Stepping(NamedTuple):
    """The equations; and for a long run the same in slices, of which those from `timed` on have the timed nodes."""

    equations: Equations
    layout: Ellpack = ellpack.NO_SLICES
    timed: int = 0


def stepping(system: System, steps: float) -> Stepping:
    """Return the quickest form for about so many steps."""
    if system.cyclic.any() or not ellpack.pays(len(system.data), steps) or (np.diff(system.starts) == 0).any():
        return Stepping(system.equations)
    stages = np.full(system.size, -1, np.int32)
    ellpack.number_stages(system.starts, system.indptr, system.indices, np.arange(system.timed, system.size), stages)
    stages[: system.timed] = stages.max() + 1
    packed = ellpack.pack(system.starts, Csr(system.indptr, system.indices, system.data), system.constants, stages)
    return Stepping(system.equations, packed[0], int(packed[1][-2])) if packed else Stepping(system.equations)


def require(has_settled: bool) -> None:
    if not has_settled:
        raise NotApplicable("a cycle of actions is left too rarely for its values to settle")


@kernel
def close(equations: Equations, rounding: float, scale: float, x: Vector) -> bool:
    """Bound the values of the nodes that take no time: from above if `rounding` is positive, else from below."""
    for block in range(len(equations.cyclic)):
        first, last, sweeps = equations.blocks[block], equations.blocks[block + 1], 0
        factor = 1 + rounding + (_MARGIN if rounding > 0 else -_MARGIN) * equations.cyclic[block]
        while True:
            is_still = sweep(equations, x, first, last, scale, factor, 0.9 * _MARGIN)
            if is_still or not equations.cyclic[block]:
                break
            sweeps += 1
            if sweeps > _MOST_SWEEPS:
                return False
    return True


@kernel
def step(form: Stepping, rounding: float, scale: float, x: Vector, jumps: Vector, y: Vector) -> bool:
    """Write to y the values of the timed nodes, each of which takes its best row with the probability in `jumps`."""
    (starts, indptr, indices, data, constants, _, _, maximum, _), layout, timed = form
    has_settled, offset = True, TINY if rounding > 0 else 0.0
    if len(layout.code):
        apply(layout, i64(0), timed, Rule(maximum, False, scale, 1 + rounding, 2 * offset), x, x)
        apply(layout, timed, len(layout.starts) - 1, Rule(maximum, False, scale, 1.0, 2 * offset), x, y)
    else:
        has_settled = close(form.equations, rounding, scale, x)
        for node in range(len(jumps)):
            best = 0.0
            for row in range(starts[node], starts[node + 1]):
                value = scale * constants[row]
                for k in range(indptr[row], indptr[row + 1]):
                    value += data[k] * x[indices[k]]
                best = value if row == starts[node] else max(best, value) if maximum else min(best, value)
            y[node] = best
    for node in range(np.uint64(len(jumps))):
        best = (jumps[node] * y[node] + (1 - jumps[node]) * x[node]) * (1 + rounding) + offset
        y[node] = best if best >= TINY else 0.0
    return has_settled
