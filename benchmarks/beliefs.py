"""POMDPs beside Storm, whole process against whole process. Needs stormpy.

    python benchmarks/beliefs.py [SECONDS]

Storm bounds one side by unfolding 200,000 beliefs, and the other by a grid of resolution 12. It is stopped after
SECONDS (120). mc has 20,000 beliefs, and then its default of 200,000.
"""

import json
import sys

from measuring import EXAMPLES, MODELS, mc_check, timed

RACES = [
    (EXAMPLES / "bearing.prism", "listening=1", 'R{"cost"}min=? [ F "closed" ]'),
    (MODELS / "channels.prism", "slots=300", 'R{"sent"}max=? [ F slot=slots ]'),
    (MODELS / "fog.prism", "side=5", "Pmax=? [ F started & x=side-1 & y=0 ]"),
    (MODELS / "fog.prism", "side=6", "Rmin=? [ F started & !free ]"),
]
STORM = """
import sys, stormpy, stormpy.pomdp
path, constants, text = sys.argv[1:]
program = stormpy.parse_prism_program(path)
properties = stormpy.parse_properties(text, program)
if program.has_undefined_constants:
    program, properties = stormpy.instantiate_constants(program, constants, properties)
model = stormpy.build_model(program, properties)
options = {"build_choice_labeling": False}
inner = stormpy.pomdp.verify_with_belief_unfolding(model, properties[0], max_exploration_size=200_000, **options)
outer = stormpy.pomdp.verify_with_belief_discretization(model, properties[0], 12, **options)
print(*sorted([inner.value, outer.value]))
"""

limit = float(sys.argv[1]) if sys.argv[1:] else 120
print("| model | property | mc, 20,000 beliefs | mc | Storm |\n" + "| --- " * 5 + "|")
for path, constants, text in RACES:
    command, cells = mc_check(path, text, "--const", constants), [f"{path.name}, {constants}", f"`{text}`"]
    timed([*command, "--option", "beliefs=500"])  # the very first run compiles kernels
    for ours in (timed([*command, "--option", "beliefs=20000"]), timed(command)):
        result = json.loads(ours.output)["runs"][0]["results"][0]
        cells.append(f"[{result['lower']:.7g}, {result['upper']:.7g}] in {ours.seconds:.1f} s")
    theirs = timed([sys.executable, "-c", STORM, path, constants, text], limit)
    ends = ", ".join(f"{float(each):.7g}" for each in theirs.output.split()[-2:]) if theirs.seconds < limit else "none"
    print("|", " | ".join([*cells, f"[{ends}] in {theirs.seconds:.1f} s"]), "|", flush=True)
