"""mc against Storm, whole process against whole process, one after the other. Needs stormpy.

    python benchmarks/race.py [SECONDS [FOLDER]]

Storm is stopped after SECONDS (120), and its time is then a lower bound. With FOLDER, the models are those of the
Quantitative Verification Benchmark Set (Hartmanns et al. 2019), each in a subfolder named for its family.
Those that are missing are left out.
"""

import json
import statistics
import sys
from pathlib import Path

from measuring import MODELS, mc_check, storm_check, timed
from suites import DECISIONS, OUTSIDE, RACES

limit = float(sys.argv[1]) if sys.argv[1:] else 120
print("| model | property | states | mc | Storm | ratio | difference |\n" + "| --- " * 7 + "|")
folder, races, ratios = (Path(sys.argv[2]), OUTSIDE + DECISIONS, []) if sys.argv[2:] else (MODELS, RACES, [])
races = [race for race in races if (folder / race[0]).exists()]
for name, constants, property in races:
    command = mc_check(folder / name, property, *["--const", constants] * bool(constants))
    timed(command)  # the very first run compiles kernels
    ours = timed(command)
    theirs = timed(storm_check(folder / name, constants, property), limit)
    ratios.append(theirs.seconds / ours.seconds)
    (run,) = json.loads(ours.output)["runs"]
    over = "> " if theirs.seconds >= limit else ""
    difference = "" if over else f"{abs(float(theirs.output.split()[-1]) / run['results'][0]['value'] - 1):.0e}"
    cells = [
        f"{name.split('/')[-1]}, {constants}".rstrip(", "),
        f"`{property}`",
        f"{run['states']:,}",
        ours,
        f"{over}{theirs}",
    ]
    print(
        "|", " | ".join(map(str, [*cells, f"{over}{theirs.seconds / ours.seconds:.1f}", difference])), "|", flush=True
    )
print(f"\nThe geometric mean of the ratios is {statistics.geometric_mean(ratios):.1f}.")
