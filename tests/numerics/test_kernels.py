import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from helpers import prism
from mc_native.jit import kernel
from mc_numerics.lanes import lane_stepper
from mc_numerics.stepping import Probe, Step, make_stepper

SCRIPT = """
import sys
import numpy as np
from mc_native.jit import kernel

@kernel
def weighted(array, flag):
    total = 0.0
    for row in range(array.shape[0]):
        total += WEIGHT * array[row, 1] * flag
    return total

WEIGHT = int(sys.argv[1])
print(weighted(np.arange(12).reshape(4, 3)[::2], True), "numba" in sys.modules)
"""


def start(cache, weight, prelude="", **variables):
    command = [sys.executable, "-c", prelude + SCRIPT, str(weight)]
    return subprocess.Popen(
        command, env={**os.environ, "MC_CACHE_DIR": str(cache), **variables}, stdout=subprocess.PIPE, text=True
    )


def printed(process):
    return process.communicate()[0].strip()


def test_a_cached_kernel_runs_without_numba_and_never_stale(tmp_path):
    at_once = [start(tmp_path, 2), start(tmp_path, 2)]
    assert [printed(each).split()[0] for each in at_once] == ["16.0", "16.0"]
    assert printed(start(tmp_path, 2)) == "16.0 False"
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-40])
    assert printed(start(tmp_path, 2)) == "16.0 True"
    assert printed(start(tmp_path, 3)) == "24.0 True"


def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    assert printed(start(tmp_path / "file" / "cache", 2)) == "16.0 True"


def test_a_run_with_the_jit_disabled_does_not_slow_later_ones(tmp_path):
    assert printed(start(tmp_path, 2, NUMBA_DISABLE_JIT="1")) == "16.0 True"
    assert printed(start(tmp_path, 2)) == "16.0 False"
    assert printed(start(tmp_path, 2, "import llvmlite; llvmlite.__version__ += '.1'")) == "16.0 True"


class Pair(NamedTuple):
    first: np.ndarray
    second: np.ndarray


class Record(NamedTuple):
    flag: bool
    table: np.ndarray
    pair: Pair
    count: int
    scale: float


@kernel
def reading(before, record, after):
    record.pair.second[0] = record.pair.first[1]
    return before + record.flag * record.scale * record.table[1, 2] + 100 * record.count + after


def test_records_arrive_whole():
    pair = Pair(np.array([3, 4], np.int32), np.zeros(1, np.int32))
    assert reading(1000, Record(True, np.arange(12.0).reshape(4, 3)[::2], pair, 7, 0.5), 0.25) == 1704.25
    assert pair.second[0] == 4
    with pytest.raises(TypeError, match="not list"):
        reading(0, [], 0)


@pytest.mark.parametrize("forward", [False, True])
@pytest.mark.parametrize("threads", ["1", "3"])
@pytest.mark.parametrize("fill", [2.4, 99], ids=["strips", "gathered"])
def test_lanes_take_the_same_steps_as_sparse_rows(forward, threads, fill, monkeypatch):
    monkeypatch.setattr("mc_numerics.lanes._LEAST_FILL", fill)
    monkeypatch.setenv("MC_THREADS", threads)
    chain = prism("""ctmc module A x:[0..400]; [] x<400 -> 1+y/7:(x'=x+1); [] x>0 -> 2:(x'=x-1); endmodule
        module B y:[0..402]; [] y<402 -> (y'=y+1); [] y>9 -> 3:(y'=y-10); endmodule""").space
    random = np.random.default_rng(0)
    alive = random.random(chain.size) < 0.97
    start, weights = random.random(chain.size) * alive, random.random(5)
    probe = Probe(np.arange(0, chain.size, 97, dtype=np.int32), random.random(len(start[::97])))
    plain = make_stepper(Step(chain, alive, 70.0, forward), start.copy(), probe)
    lanes = lane_stepper(plain)

    vector, total, notes = start, np.ones(chain.size), []
    for weight in weights:
        notes.append(probe.values @ vector[probe.indices])
        total += weight * vector
        vector = alive * (vector + ((chain.left if forward else chain.right)(vector) - chain.exits * vector) / 70)
    for stepper in (plain, lanes):
        sums = np.ones(chain.size)
        np.testing.assert_allclose(stepper.advance(weights, sums), notes, rtol=1e-12)
        np.testing.assert_allclose(stepper.vectors[0], vector, rtol=1e-12)
        np.testing.assert_allclose(sums, total, rtol=1e-12)
