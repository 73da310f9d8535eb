"""Each kind of question, small and large, through the command line and from Python. Needs stormpy.

    python benchmarks/breadth.py [SECONDS [WORD]]

The peer is Storm where it has the feature, and otherwise mc's own plain check of the same model. A peer is stopped
after SECONDS (60). With WORD, only the features whose names hold it are timed.
"""

import sys
import tempfile
from pathlib import Path

from measuring import EXAMPLES, MODELS, mc_check, storm_check, timed

IN_PYTHON = """
import sys, time, mc
path, constants, text = sys.argv[1:]
given = {name: int(value) for name, _, value in (each.partition("=") for each in constants.split(",") if each)}
for _ in range(2):  # the first pays for imports
    start = time.perf_counter()
    mc.load(path, given).check(text)
print(time.perf_counter() - start)
"""


def listed(folder, count):
    """Write an MDP that has a command for each state, as programs that generate models do."""
    side, path = int(count**0.5), Path(folder) / f"listed-{count}.prism"
    commands = [
        f"[] x={x} & y={y} -> 0.{(p := 1 + (7 * x + y) % 9)}:(x'={x + 1}) + 0.{10 - p}:(y'={(y + 1) % side});"
        for x in range(side)
        for y in range(side)
    ]
    path.write_text("\n".join([f"mdp module M x:[0..{side}]; y:[0..{side}];", *commands, "endmodule"]))
    return path, "", f"Pmax=? [ y<{side - 1} U x={side} ]"


def features(folder):
    """Yield a name, and a small and a large instance: a model, its constants, a property, and perhaps a plain one."""

    def sized(name, constant, sizes, *properties):
        return [
            (MODELS / name, f"{constant}={size}", *(each.replace("#", str(size)) for each in properties))
            for size in sizes
        ]

    crossing, line = ("crossing.prism", "side", (20, 400)), ("line.prism", "room", (6, 50))
    yield "steps on an MDP", sized(*crossing, 'Pmin=? [ F<=12*# "there" ]')
    yield "a budget on an MDP", sized(*crossing, 'Pmax=? [ F^{rew{"charge"}<=3*#} "there" ]')
    yield "the long run of an MDP", sized("crossing.prism", "side", (10, 80), 'LRAmax=? [ "edge" ]')
    yield "LTL on an MDP", sized(*crossing, 'Pmin=? [ !"edge" U ("edge" & X (x=# U y=#)) ]', 'Pmin=? [ !"edge" U x=# ]')
    yield "time on an automaton", sized("workshop.ma", "room", (10, 150), 'Pmax=? [ F<=# "crowded" ]')
    yield "a long time on a CTMC", sized("cascade.prism", "N", (1, 4), "R=? [ C<=30 ]")
    yield "a window on a CTMC", sized(*line, 'P=? [ F[#,2*#] "blocked" ]')
    yield "nested operators", sized(*line, 'LRA=? [ P>0.5 [ F<=10 "blocked" ] ]')
    yield "a quantile", sized(*line, 'quantile(min t, P>=0.5 [ F<=t "blocked" ])', 'P=? [ F<=9*# "blocked" ]')
    yield "a command for each state", [listed(folder, count) for count in (100, 10_000)]
    yield "default measures", [(EXAMPLES / "service.pepa", f"clients={n}", "", 'R{"reply"}=? [ S ]') for n in (2, 40)]


def row(feature, path, constants, text, plain=None):
    def ours(*properties):
        command = mc_check(path, *filter(None, properties), *["--const", constants] * bool(constants))
        return min((timed(command) for _ in range(2)), key=lambda each: each.seconds)  # the first may compile kernels

    whole, peer = ours(text), ours(plain) if plain else timed(storm_check(path, constants, text), limit)
    inner = f"{float(timed([sys.executable, '-c', IN_PYTHON, path, constants, text]).output):.2f} s" if text else ""
    over = "> " if peer.seconds >= limit else ""
    ratio = f"{over}{peer.seconds / whole.seconds:.1f}" if peer.output or over else "failed"
    name = f"{path.name}, {constants}".rstrip(", ")
    cells = (
        feature,
        name,
        f"{whole.seconds:.2f} s",
        inner,
        f"{'plain' if plain else 'Storm'} {over}{peer.seconds:.2f} s",
    )
    print("|", " | ".join([*cells, ratio]), "|", flush=True)


limit, word = float(sys.argv[1]) if sys.argv[1:] else 60, "".join(sys.argv[2:])
print("| feature | model | command line | Python | peer | ratio |\n" + "| --- " * 6 + "|")
with tempfile.TemporaryDirectory() as folder:
    for feature, instances in features(folder):
        for instance in instances if word in feature else ():
            row(feature, *instance)
