"""mc against Storm, whole process against whole process, one after the other. Needs stormpy.

    python benchmarks/race.py [SECONDS]

Storm is stopped after SECONDS (120), and its time is then a lower bound.
"""

import json
import sys

from measuring import MODELS, mc_check, timed

RACES = [
    ("kanban.prism", "cards=4", 'R{"throughput"}=? [ S ]'),
    ("line.prism", "room=60", 'P=? [ F<=200 "blocked" ]'),
    ("line.prism", "room=60", "P=? [ n3<50 U n1=50 ]"),
    ("retries.prism", "packets=1400", "P=? [ F sent=packets & lost<=150 ]"),
    ("../../examples/cluster.prism", "N=4", 'P=? [ F<=100 "down" ]'),
]
STORM = """
import sys, stormpy
path, constants, text = sys.argv[1:]
program = stormpy.parse_prism_program(path, prism_compatibility=True)
properties = stormpy.parse_properties(text, program)
if program.has_undefined_constants:
    program, properties = stormpy.instantiate_constants(program, constants, properties)
chain = stormpy.build_model(program, properties)
print(stormpy.model_checking(chain, properties[0], only_initial_states=True).get_value(chain.initial_states[0]))
"""

limit = float(sys.argv[1]) if sys.argv[1:] else 120
print("| model | property | states | mc | Storm | ratio | difference |\n" + "| --- " * 7 + "|")
for name, constants, property in RACES:
    ours = timed(mc_check(MODELS / name, property, "--const", constants))
    theirs = timed([sys.executable, "-c", STORM, MODELS / name, constants, property], limit)
    (run,) = json.loads(ours.output)["runs"]
    over = "> " if theirs.seconds >= limit else ""
    difference = "" if over else f"{abs(float(theirs.output.split()[-1]) / run['results'][0]['value'] - 1):.0e}"
    cells = [f"{name.split('/')[-1]}, {constants}", f"`{property}`", f"{run['states']:,}", ours, f"{over}{theirs}"]
    print(
        "|", " | ".join(map(str, [*cells, f"{over}{theirs.seconds / ours.seconds:.1f}", difference])), "|", flush=True
    )
