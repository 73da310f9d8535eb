"""Open-PSA's random deviates, with the meaning that SCRAM gives to their arguments."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import NormalDist

from mc import InputError
from mc.expr import Expr, Value, apply, constant, show, to_float, total
from mc_guarded.xml import Element

DEVIATES = ("uniform-deviate", "normal-deviate", "lognormal-deviate", "gamma-deviate", "beta-deviate", "histogram")


def deviate(element: Element, values: Sequence[Value], owner: str) -> tuple[Expr, str, list[float]]:
    """Return the mean, and the distribution as `--const NAME~...` would name it."""
    family, numbers, exact = (
        element.tag.removesuffix("-deviate"),
        list(map(to_float, values)),
        list(map(constant, values)),
    )
    match family, numbers:
        case "uniform", [low, high] if low < high:
            return total(exact) / 2, family, numbers
        case "normal", [_, deviation] if deviation > 0:
            return exact[0], family, numbers
        case "lognormal", [_, sigma] if sigma > 0:
            return apply("exp", exact[0] + exact[1] * exact[1] / 2), family, numbers
        case "lognormal", [mean, factor, level] if mean > 0 and factor > 1 and 0.5 < level < 1:
            sigma = math.log(factor) / NormalDist().inv_cdf(level)
            return exact[0], family, [math.log(mean) - sigma**2 / 2, sigma]
        case "gamma", [shape, scale] if min(numbers) > 0:
            return exact[0] * exact[1], family, [shape, 1 / scale]
        case "beta", [_, _] if min(numbers) > 0:
            return exact[0] / total(exact), family, numbers
        case "histogram", [_, _, _, *_] if len(numbers) % 2:  # the lowest edge, and each bin's upper edge and weight
            edges, weights = [values[0], *values[1::2]], values[2::2]
            if all(a < b for a, b in pairwise(edges)) and min(weights) >= 0 < max(weights):
                sums = total(
                    (constant(a) + b) * weight for (a, b), weight in zip(pairwise(edges), weights, strict=True)
                )
                bins = (number for pair in zip(numbers[2::2], numbers[1::2], strict=True) for number in pair)
                return sums / (2 * total(weights)), family, [numbers[0], *bins]
    listed = ", ".join(map(show, values)) or "none"
    raise InputError(f"<{element.tag}> in {owner} has impossible arguments: {listed}", element.place)
