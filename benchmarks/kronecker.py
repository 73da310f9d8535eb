"""Kronecker descriptors: a product against the sparse matrix's, and the memory of large runs.

python benchmarks/kronecker.py
"""

import json
import os
import subprocess
import sys
import time
import timeit
from pathlib import Path

import numpy as np

import mc

EXAMPLES = Path(__file__).parent.parent / "examples"
PRODUCTS = [("fas.san", {"N": 20}), ("dds.san", {})]
RUNS = [
    ("cfr.san", "N=15", 'R{"up"}=? [ I=0.1 ]'),
    ("workstation.san", "N=1024,K=2040", 'R{"up"}=? [ I=0.5 ]'),
    ("onoff.san", "N=20", "P=? [ active<19 U<=50 active=18 ]"),
]


def product_seconds(name, constants, space):
    chain = mc.load(EXAMPLES / name, constants, options={"space": space}).space
    vector = np.random.default_rng(0).random(chain.size)
    return [min(timeit.repeat(lambda f=f: f(vector), number=1, repeat=12)) for f in (chain.right, chain.left)]


def whole_run(name, constants, property):
    start = time.perf_counter()
    command = [sys.executable, "-m", "mc", "check", EXAMPLES / name, property, "--const", constants, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        (run,) = json.load(process.stdout)["runs"]
        peak = os.wait4(process.pid, 0)[2].ru_maxrss / 2**20
    (result,) = run["results"]
    seconds = time.perf_counter() - start
    print(f"{name} {constants}: {run['states']:,} states, {result['value']:.7g} ({result['guarantee']}), ", end="")
    print(f"{result['iterations']} steps, {seconds:.1f} s, {peak:.2f} GB")


for run in RUNS:  # first, as a child's peak memory starts from its parent's
    whole_run(*run)
for name, constants in PRODUCTS:
    sparse, descriptor = (product_seconds(name, constants, space) for space in ("explicit", "kronecker"))
    for side, ours, theirs in zip(("right", "left"), descriptor, sparse, strict=True):
        print(f"{name} {side}: descriptor {ours * 1e3:.1f} ms, sparse {theirs * 1e3:.1f} ms, ratio {ours / theirs:.2f}")
