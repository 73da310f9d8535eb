"""Chains on a grid of counts, where sweeps alone are slow. Needs stormpy.

    python benchmarks/lattices.py [SECONDS]

Storm is stopped after SECONDS (60).
"""

import json
import sys

from measuring import MODELS, mc_check, storm_check, timed

QUESTIONS = [
    ("walk.prism", "side=400", "P=? [ F x=0 ]"),
    ("epidemic.prism", "N=600", "R=? [ S ]"),
    ("epidemic.prism", "N=600", "T=? [ F i=0 ]"),
    ("shortest.prism", "room=45", "R=? [ S ]"),
    ("shortest.prism", "room=45", "T=? [ F a=room ]"),
    ("modes.prism", "room=120", "R=? [ S ]"),
]

limit = float(sys.argv[1]) if sys.argv[1:] else 60
print("| model | property | states | mc | Storm |\n" + "| --- " * 5 + "|")
for name, constants, text in QUESTIONS:
    for _ in range(2):  # the first may compile kernels
        ours = timed(mc_check(MODELS / name, text, "--const", constants))
    peer, states = (
        timed(storm_check(MODELS / name, constants, text), limit),
        json.loads(ours.output)["runs"][0]["states"],
    )
    theirs = peer if peer.seconds < limit else f"stopped at {limit:.0f} s"
    print(f"| {name}, {constants} | `{text}` | {states:,} | {ours} | {theirs} |", flush=True)
