"""Several objectives and interval models beside Storm, whole process against whole process. Needs stormpy.

    python benchmarks/tradeoffs.py [SECONDS]

Storm keeps its default settings, which prove nothing, and is stopped after SECONDS (120). mc proves a relative 1e-6,
but for the curve, where both have a gap of 1e-4.
"""

import json
import re
import statistics
import sys

from measuring import MODELS, mc_check, timed

RACES = [
    ("beacon.prism", "readings=100,units=180", 'multi(Pmax=? [ F "sent" ], R{"steps"}<=220 [ C ])'),
    ("rover.prism", "days=1000,stages=400", 'multi(R{"finds"}max=? [ C ], P<=0.05 [ F wrecked ])'),
    ("rover.prism", "days=400,stages=200", 'multi(R{"finds"}max=? [ C ], Pmin=? [ F wrecked ])'),
    ("ledge.prism", "side=600", 'Pmaxmin=? [ F "across" ]'),
    ("ledge.prism", "side=300", 'Pmaxmin=? [ F<=900 "across" ]'),
    ("dispatch_intervals.prism", "room=50", 'R{"waiting"}minmax=? [ F "drained" ]'),
]
STORM = """
import sys, stormpy
path, constants, text, nature = sys.argv[1:]
program = stormpy.parse_prism_program(path)
program, properties = stormpy.instantiate_constants(program, constants, stormpy.parse_properties(text, program))
build = stormpy.build_model[stormpy.Interval] if nature else stormpy.build_model
model, mode = build(program, properties), stormpy.UncertaintyResolutionMode.__members__.get(nature)
result = stormpy.model_checking(model, properties[0], only_initial_states=True, uncertainty_resolution_mode=mode)
print("curve" if text.count("=?") > 1 else result.get_value(model.initial_states[0]))
"""

limit, ratios = float(sys.argv[1]) if sys.argv[1:] else 120, []
print("| model | property | states | mc | Storm | ratio | difference |\n" + "| --- " * 7 + "|")
for name, constants, text in RACES:
    is_curve, nature = text.count("=?") > 1, re.search(r"(?<=min|max)(min|max)", text)
    command = mc_check(MODELS / name, text, "--const", constants, *["--rel-epsilon", "1e-4"] * is_curve)
    timed(command)  # the very first run compiles kernels
    ours, side = timed(command), f"{nature[0].upper()}IMIZE" if nature else ""
    plain = text[: nature.start()] + text[nature.end() :] if nature else text
    theirs = timed([sys.executable, "-c", STORM, MODELS / name, constants, plain, side], limit)
    (run,), over = json.loads(ours.output)["runs"], "> " * (theirs.seconds >= limit)
    difference = (
        "" if over or is_curve else f"{abs(float(theirs.output.split()[-1]) / run['results'][0]['value'] - 1):.0e}"
    )
    ratios.append(theirs.seconds / ours.seconds)
    cells = (
        f"{name}, {constants}",
        f"`{text}`",
        f"{run['states']:,}",
        ours,
        f"{over}{theirs}",
        f"{over}{ratios[-1]:.1f}",
    )
    print("|", " | ".join(map(str, [*cells, difference])), "|", flush=True)
print(f"\nThe geometric mean of the ratios is {statistics.geometric_mean(ratios):.1f}.")
