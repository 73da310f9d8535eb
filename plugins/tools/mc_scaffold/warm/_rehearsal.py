"""Checks of small models, chosen so that each of the usual solvers runs as it would on a large one."""

from __future__ import annotations

from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing import get_context

import mc
from mc.progress import inform, quietly, track
from mc.source import cache_folder
from mc_native.threads import cores

_QUEUES = """module Queues x : [0..{size}]; y : [0..{size}];
    [arrive] x<{size} -> 0.9:(x'=x+1) + 0.1:true;
    [pass] x>0 & y<{size} -> 0.5:(x'=x-1)&(y'=y+1) + 0.5:(x'=x-1);
    {delay} y>0 -> 0.7:(y'=y-1) + 0.3:true;
    endmodule
    rewards "passes" [pass] true : 1; endrewards"""
#: A kind of model, the size of its queues, and properties, each perhaps with its solver after a bar.
_SCENES = [
    ("ctmc", 200, ["R=? [ S ] | krylov", "P=? [ y<9 U x=9 ] | krylov", "P=? [ F<=500 x=200 ] | uniformisation"]),
    ("mdp", 150, ["Pmax=? [ x<99 U y=9 ]", "Rmin=? [ F y=9 ]", "Pmax=? [ F<=900 y=150 ]"]),
    ("mdp", 150, ['Pmax=? [ F^{rew{"passes"}<=90} y=40 ]']),
    ("ctmc", 9, ["R=? [ S ]", "T=? [ F x=9 ]", "R=? [ C<=1e6 ]", "P=? [ G F y=9 ]", "P=? [ F<=9 x=3 ] | simulate"]),
    ("ma", 9, ["Pmax=? [ F<=5 y=8 & x=9 ]", "Smax=? [ y=9 ]", "Tmax=? [ F y=9 ]"]),
    ("ctmc", 30, ["R=? [ C<=99 ] | chebyshev", "R=? [ S ] | stationary"]),
]


def rehearse() -> None:
    """numba compiles on one core, so each scene has a process."""
    with ProcessPoolExecutor(min(cores(), len(_SCENES)), get_context("spawn")) as pool:
        scenes = [pool.submit(_play, *scene) for scene in _SCENES]
        with track("compiling kernels", len(scenes)) as report:
            for done, scene in enumerate(as_completed(scenes), 1):
                scene.result()
                report(done)
    inform(f"the kernels are in {cache_folder()}")


def _play(kind: str, size: int, properties: list[str]) -> None:
    with quietly():
        model = mc.loads(f"{kind} {_QUEUES.format(size=size, delay='<>' if kind == 'ma' else '[]')}", "prism")
        for text, _, solver in (each.partition(" | ") for each in properties):
            model.check(text, solver=solver or None)
