"""Solving time of the regenerative methods against uniformisation, on the ASEN network at t = 100,000 hours.

    python benchmarks/regenerative.py [FAULTS]

FAULTS is the most that the model tracks: 4 as published, which takes uniformisation several minutes, or fewer.
"""

import sys
import warnings
from pathlib import Path

import mc

MODEL = Path(__file__).parents[1] / "examples" / "asen16.prism"
PROPERTY = 'P=? [ F<={} "down" ]'
EPSILON = 1e-9


def main() -> None:
    warnings.simplefilter("ignore", mc.ModelWarning)
    model = mc.load(MODEL, NF=int(sys.argv[1]) if len(sys.argv) > 1 else 4)
    print(f"{model.space.size:,} states, {model.space.transitions:,} transitions, epsilon {EPSILON:g}")
    results = []
    for solver in ("bsrr", "srr", None, "uniformisation"):
        model.check(PROPERTY.format(1), solver=solver)  # loads its kernels
        results.append((solver or "automatic", model.check(PROPERTY.format(100_000), solver=solver, epsilon=EPSILON)))
    print(f"{'solver':<15}{'lower':>14}{'upper':>14}{'products':>10}{'seconds':>9}{'speed-up':>10}")
    for name, result in results:
        gain = results[-1][1].seconds / result.seconds
        bounds = f"{result.lower:>14.10f}{result.upper:>14.10f}"
        print(f"{name:<15}{bounds}{result.iterations:>10,}{result.seconds:>9.2f}{gain:>10.0f}")


if __name__ == "__main__":
    main()
