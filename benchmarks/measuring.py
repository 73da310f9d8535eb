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


class Measured(NamedTuple):
    output: str
    seconds: float
    megabytes: float

    def __str__(self):
        return f"{self.seconds:.1f} s, {self.megabytes:.0f} MB"


def mc_check(*arguments):
    return [sys.executable, "-m", "mc", "check", *arguments, "--json"]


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
