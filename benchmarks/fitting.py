"""Time `mc fit` on simulated data: the largest experiment of Geisweiller (2006), and a million times."""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import mc
import mc_fit

MC = [sys.executable, "-m", "mc"]


def round_trip(values=None):
    """A Coxian of 32 phases, an Erlang of 64, and the same Coxian again: 128 phases and 63 unknowns."""
    names = [f"go{i}" for i in range(1, 32)] + [f"end{i}" for i in range(1, 33)]
    lines = ["var " + ", ".join(f"{name} = {values(name)}" if values else name for name in names) + ";"]
    for leg, then in (("Out", "Host1"), ("Back", "nil")):
        lines += [f"{leg}{i} = (tau, go{i}).{leg}{i + 1} + (tau, end{i}).{then};" for i in range(1, 32)]
        lines.append(f"{leg}32 = (tau, end32).{then};")
    lines += [f"Host{i} = (tau, 64).{f'Host{i + 1}' if i < 64 else 'Back1'};" for i in range(1, 65)]
    return "\n".join([*lines, "Out1"])


def measure(title, *arguments):
    start = time.perf_counter()
    command = [*MC, "fit", *map(str, arguments), "--json"]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    fit = json.loads(process.stdout.read())
    usage = os.wait4(process.pid, 0)[2]
    seconds, cpu = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
    figures = f"{seconds:8.1f}{cpu:8.1f}{usage.ru_maxrss / 1024:6.0f}{fit['iterations']:7}{fit['ks']:9.4f}"
    print(f"{title:42}{figures}", flush=True)


def main():
    warnings.simplefilter("ignore", mc.ModelWarning)
    random = np.random.default_rng(0)
    mc_fit.fit_phase_type([1.0, 2.0], 1)  # compiles the kernels
    print(f"{'':42} seconds     CPU    MB  steps       KS")
    with tempfile.TemporaryDirectory() as folder:
        truth, model, data = (Path(folder, name) for name in ("truth.pepa", "model.pepa", "times.csv"))
        truth.write_text(round_trip(lambda name: random.uniform(*(20, 40) if name[0] == "g" else (1, 6))))
        model.write_text(round_trip())
        np.savetxt(data, mc_fit.generate_times(truth, 20_000), "%.10g")
        measure(
            "128 phases, 63 unknowns, 500 EM steps", "pepa", model, data, "--method=em", "--starts=1", "--steps=500"
        )
        for count in (100_000, 1_000_000):
            np.savetxt(data, random.lognormal(0, 0.6, count), "%.10g")
            measure(f"{count:,} times, 10 acyclic phases", "ph", data, "--phases=10", "--structure=cf1")


if __name__ == "__main__":
    main()
