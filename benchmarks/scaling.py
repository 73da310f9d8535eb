"""Start-up, how building grows with size, the cost of a time sweep, and the speed of simulation.

python benchmarks/scaling.py [large]

With `large`, it also solves Kanban with 6 cards, which takes a minute or two.
"""

import json
import os
import sys
import tempfile

from measuring import EXAMPLES, MODELS, mc_check, timed

KANBAN, LINE = MODELS / "kanban.prism", MODELS / "line.prism"
BUILD = """
import resource, sys, time, mc
mc.load(sys.argv[1], room=2).space
model, before = mc.load(sys.argv[1], room=int(sys.argv[2])), resource.getrusage(0).ru_maxrss
start = time.perf_counter()
space = model.space
print(space.size, space.transitions, time.perf_counter() - start, resource.getrusage(0).ru_maxrss - before)
"""


def best(command, repeats=3):
    return min((timed(command) for _ in range(repeats)), key=lambda measured: measured.seconds)


tiny = mc_check(EXAMPLES / "webserver.pepa", "P>=0.9 [ F<=0.5 Done ]")
with tempfile.TemporaryDirectory() as empty:
    print("a tiny model, the very first run:", timed(["env", f"MC_CACHE_DIR={empty}", *tiny]))
print("a tiny model:", best(tiny, 5))
print("mc --help:", f"{best([sys.executable, '-m', 'mc', '--help'], 7).seconds:.2f} s")

# The sizes take turns, so that a slow spell of the machine falls on all of them.
rounds = [[timed([sys.executable, "-c", BUILD, LINE, room]).output for room in ("46", "99", "215")] for _ in range(7)]
for outputs in zip(*rounds, strict=True):
    states, transitions, seconds, kilobytes = min(tuple(map(float, output.split())) for output in outputs)
    each = f"{seconds / transitions * 1e9:.0f} ns and {kilobytes * 1024 / transitions:.0f} bytes a transition"
    print(f"building {states:,.0f} states: {each}", flush=True)

one, sweep = (
    best(mc_check(LINE, 'P=? [ F<=T "blocked" ]', "--const", f"room=60,T={times}"), 2) for times in ("500", "5:5:500")
)
print(f"100 time points: {sweep.seconds:.1f} s, {sweep.seconds / one.seconds:.2f} times the longest alone")

if sys.argv[1:] == ["large"]:
    measured = timed(mc_check(KANBAN, 'R{"throughput"}=? [ S ]', "--const", "cards=6"))
    print("Kanban with 6 cards:", measured, json.loads(measured.output)["runs"][0])

os.environ["MC_THREADS"] = "1"
arguments = 'R{"throughput"}=? [ C<=10000 ]', "--const", "cards=4", "--solver", "simulate", "--option", "paths=500"
(result,) = json.loads(best(mc_check(KANBAN, *arguments)).output)["runs"][0]["results"]
print(f"simulating Kanban on one core: {result['events'] / result['seconds'] / 1e6:.1f} million events a second")
