"""The equations and the method that each of these solvers takes."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mc import Answer, Task
from mc.progress import track
from mc.queries import Stationary
from mc.space import Mask
from mc_linear._stored import TransposedSystem
from mc_linear.matrixfree._distribution import Reversed, enclose_distribution
from mc_linear.matrixfree._methods import Arnoldi, UniformisedSystem
from mc_linear.matrixfree._split import SplitKrylov, TiledSystem
from mc_native.memory import require_memory
from mc_numerics.answers import answer_from, wanted_states
from mc_numerics.compact import CompactChain
from mc_numerics.iteration import Krylov, Method, Relaxation
from mc_numerics.sparse import SparseChain
from mc_numerics.systems import ProductSystem
from mc_numerics.tiles import Tiles
from mc_numerics.unbounded import BySearches

_LEAST_VECTORS = 8  # of floats over the states, which any of the methods needs


def solve(name: str, task: Task) -> Answer:
    require_memory(8 * _LEAST_VECTORS * task.analysis.chain.size, f"solving by {name}")
    with track("solving") as report:
        searches: BySearches = searches_for(task, name, lambda seconds: report(searches.method.sweeps))
        if isinstance(task.query, Stationary):
            found = enclose_distribution(searches, task.query.precision)
        else:
            found = searches.enclose(task.query, task.analysis)
    return answer_from(task.query, task.analysis.space, found.lower, found.upper, iterations=searches.method.sweeps)


def searches_for(task: Task, name: str, on_sweep: Callable[[float], None]) -> BySearches:
    chain, is_reversed = task.analysis.chain, isinstance(task.query, Stationary)
    system: Callable[[Any, Mask], ProductSystem] = UniformisedSystem if name == "power" else ProductSystem
    method: Method = (Relaxation if name == "power" else Krylov)(on_sweep)
    if name in ("gmres", "arnoldi"):
        method = Arnoldi(on_sweep, task.options["restart"], minimal=name == "gmres")
    elif name == "stationary" and isinstance(chain, SparseChain):
        system = partial(TransposedSystem, chain)
    elif name == "bicgstab" and isinstance(chain, CompactChain) and isinstance(tiles := chain.stored, Tiles):
        system, method = partial(TiledSystem, tiles.transposed if is_reversed else tiles), SplitKrylov(on_sweep)
    wanted = np.zeros(chain.size, bool)
    wanted[wanted_states(task.query, chain)] = True
    return BySearches(chain, partial(system, Reversed(chain) if is_reversed else chain), method, wanted)
