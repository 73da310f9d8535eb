"""Timing a whole process."""

import os
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import NamedTuple

MODELS = Path(__file__).parent / "models"
EXAMPLES = Path(__file__).parent.parent / "examples"

_STORM = """
import sys, stormpy
path, constants, text = sys.argv[1:]
program = stormpy.parse_prism_program(path, prism_compatibility=True)
properties = stormpy.parse_properties(text, program)
if program.has_undefined_constants:
    program, properties = stormpy.instantiate_constants(program, constants, properties)
chain = stormpy.build_model(program, properties)
result = stormpy.model_checking(chain, properties[0], only_initial_states=True)
print(max(map(result.get_value, chain.initial_states)))
"""


class Measured(NamedTuple):
    output: str
    seconds: float
    megabytes: float

    def __str__(self):
        return f"{self.seconds:.1f} s, {self.megabytes:.0f} MB"


def mc_check(*arguments):
    return [sys.executable, "-m", "mc", "check", *arguments, "--json"]


def storm_check(path, constants, property):
    return [sys.executable, "-c", _STORM, path, constants, property]


def timed(command, limit=3600):
    """Call this while the caller is small: a child's peak memory starts from its parent's."""
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        alarm = threading.Timer(limit, process.kill)
        alarm.start()
        output, usage = process.stdout.read(), os.wait4(process.pid, 0)[2]
        alarm.cancel()
    return Measured(
        output, time.perf_counter() - start, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    )
