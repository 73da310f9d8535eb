"""Iterative methods for a System. They promise nothing: `certificate` proves what their results are worth."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary, WeakSet

import numpy as np

from mc.space import Vector
from mc_native.jit import kernel, u64
from mc_native.threads import evenly, in_parallel
from mc_numerics.convergence import controls
from mc_numerics.systems import System

#: A linear map that writes its image into its second argument, and returns that image's products with the third and
#: with itself, and the third's square.
Map: TypeAlias = Callable[[Vector, Vector, Vector], tuple[float, float, float]]
#: A map, a right-hand side, and perhaps a vector to which both that and every image are orthogonal.
_Equations: TypeAlias = tuple[Map, Vector, "Vector | None"]
#: By what factor the true residual of an iterate is still too large.
Excess: TypeAlias = Callable[[Vector], float]
_ENTRIES_PER_THREAD = 100_000  # a rule of thumb: a shorter pass takes less time than waking a thread
#: A projection's sums start afresh after so many terms. One running sum of 1e8 is off by 1e-10, which stalls BiCGStab.
_TERMS = 1024
_TELLING = 1e-6  # steps that shrink so far must shrink the true residual too: a rule of thumb


class Method(ABC):
    """Each solve starts from 0, and ends when the residual has shrunk by `reduction` or has stopped shrinking."""

    def __init__(self, on_sweep: Callable[[float], None] = lambda seconds: None) -> None:
        #: How many times a system was relaxed.
        self.sweeps = 0
        self._on_sweep = on_sweep

    @abstractmethod
    def solve(self, system: System, rhs: Vector, reduction: float, scale: Vector | None = None) -> Vector:
        """Return x with rhs + Q x ≈ 0. Residuals are measured in units of the positive vector `scale`."""

    @abstractmethod
    def solve_poisson(self, system: System, rhs: Vector, reduction: float, excess: Excess | None = None) -> Vector:
        """Return h that makes rhs + Q h nearly constant on a closed class. A method may ignore `excess`."""

    def _relaxed(self, system: System, x: Vector, rhs: Vector | None) -> Vector:
        system.relax(x, rhs)
        self._count(system)
        return x

    def _count(self, system: System) -> None:
        self.sweeps += 1
        controls.get().count_sweep()
        self._on_sweep(system.seconds)


class Relaxation(Method):
    """The system's own splitting, repeated."""

    def solve(self, system: System, rhs: Vector, reduction: float, scale: Vector | None = None) -> Vector:
        x, step = np.zeros(len(rhs)), self._relaxed(system, np.zeros(len(rhs)), rhs)
        watch = _Watch(reduction, self._patience(system))
        while watch.goes_on(float(np.abs(step if scale is None else step / scale).max())):
            if (omega := controls.get().omega) is None:
                x += step
                self._relaxed(system, step, None)
            else:
                x += omega * step
                _mix(step, 1 - omega, omega, self._relaxed(system, step.copy(), None))
        return x + step

    def solve_poisson(self, system: System, rhs: Vector, reduction: float, excess: Excess | None = None) -> Vector:
        """Sweep reward and time side by side; the ratio of their steps tends to the gain in every state."""
        steps = [self._relaxed(system, np.zeros(len(rhs)), v) for v in (rhs, np.ones(len(rhs)))]
        totals = [np.zeros(len(rhs)), np.zeros(len(rhs))]
        watch = _Watch(reduction, self._patience(system))
        while True:
            ratios = steps[0][system.inside] / steps[1][system.inside]
            if not watch.goes_on(float(np.ptp(ratios))):
                return totals[0] - ratios.mean() * totals[1]
            for step, total in zip(steps, totals, strict=True):
                omega = controls.get().omega or 0.9  # damped, for the sweep may be periodic
                _mix(total, 1.0, omega, step)
                _mix(step, 1 - omega, omega, self._relaxed(system, step.copy(), None))

    @staticmethod
    def _patience(system: System) -> int:
        return int(min(max(5.0 / system.seconds, 200), 20_000))


class Krylov(Method):
    """BiCGStab (van der Vorst 1992), preconditioned on the left by the system's splitting.

    Whenever it converges slowly, it asks the system for a better splitting, until there is none.
    """

    def __init__(self, on_sweep: Callable[[float], None] = lambda seconds: None) -> None:
        super().__init__(on_sweep)
        self._improved: WeakKeyDictionary[System, System] = WeakKeyDictionary()
        self._final: WeakSet[System] = WeakSet()

    def solve(self, system: System, rhs: Vector, reduction: float, scale: Vector | None = None) -> Vector:
        if scale is not None:  # a coarse correction would swamp the small values
            better = self._improved.get(system)
            fine = system if better is None or better.coarse else better
            return scale * _bicgstab(*self._equations(fine, rhs, scale), reduction, fine.slow_after, lambda: False)
        return self._adaptively(system, rhs, False, reduction)

    def solve_poisson(self, system: System, rhs: Vector, reduction: float, excess: Excess | None = None) -> Vector:
        return self._adaptively(system, rhs, True, reduction, excess)

    def _adaptively(
        self, system: System, rhs: Vector, closed: bool, reduction: float, excess: Excess | None = None
    ) -> Vector:
        def improve() -> bool:
            if system not in self._final:
                better = self._improved.get(system, system).improved(closed, self._on_sweep)
                if better is not None:
                    self._improved[system] = better
                    return True
                self._final.add(system)
            return False

        if system not in self._improved and (accelerated := system.accelerated()) is not system:
            self._improved[system] = accelerated
        while True:
            chosen = self._improved.get(system, system)
            equations = self._poisson(chosen, rhs) if closed else self._equations(chosen, rhs, None)
            wanted = min(reduction, chosen.reduction)
            x = _bicgstab(*equations, wanted, chosen.slow_after, improve, None if chosen.coarse else excess)
            del equations
            if self._improved.get(system, system) is chosen:
                is_futile = chosen.coarse and reduction < _TELLING and not _has_gained(chosen, x, rhs, closed)
                if not (is_futile and improve()):
                    return x

    def _equations(self, system: System, rhs: Vector, scale: Vector | None) -> _Equations:
        """(I − T) x = B rhs, in units of `scale`."""

        def apply(x: Vector, out: Vector, other: Vector) -> tuple[float, float, float]:
            system.relax_into(x if scale is None else x * scale, out)
            self._count(system)
            if scale is not None:
                out /= scale
            return _across(_products, out, -1.0, 1.0, x, other)

        start = self._relaxed(system, np.zeros(len(rhs)), rhs)
        return apply, start if scale is None else start / scale, None

    def _poisson(self, system: System, rhs: Vector) -> _Equations:
        """(I − T) h = B rhs − gain · B 1, with the unknown gain projected out."""
        time = self._relaxed(system, np.zeros(len(rhs)), np.ones(len(rhs)))
        time /= np.abs(time).max()
        length = _dot(time, time)

        def apply(x: Vector, out: Vector, other: Vector) -> tuple[float, float, float]:
            system.relax_into(x, out)
            self._count(system)
            return _across(_products, out, 1.0, -_across(_differences, out, x, time)[0] / length, time, other)

        start = self._relaxed(system, np.zeros(len(rhs)), rhs)
        for _ in range(2):  # the second pass removes what rounding left of a large mean
            _mix(start, 1.0, -_dot(time, start) / length, time)
        return apply, start, time


def _has_gained(system: System, x: Vector, rhs: Vector, closed: bool) -> bool:
    """Say whether the true residual has halved: on a closed class its spread, and else its share of the exit rates."""
    before, after = (each[system.inside] for each in (rhs, system.residual(x, rhs)[0]))
    if closed:
        return bool(2 * np.ptp(after) <= np.ptp(before))
    return bool(2 * np.abs(after / (exits := system.exits[system.inside])).max() <= np.abs(before / exits).max())


class _Watch:
    """Follows the norm of a residual until it is small enough, or has not halved for too long."""

    def __init__(self, reduction: float, patience: int) -> None:
        self._reduction, self._patience = reduction, patience
        self.target = self._mark = math.inf
        self.steps = self._marked = 0

    def goes_on(self, norm: float) -> bool:
        if self.steps == 0:
            self.target, self._first = norm * self._reduction, norm
        self.steps += 1
        controls.get().note(norm, self._first)
        if norm < self._mark / 2:
            self._mark, self._marked = norm, self.steps
        return self.target < norm < math.inf and self.steps - self._marked < max(self._patience, self._marked)


def _bicgstab(
    apply: Map,
    residual: Vector,
    normal: Vector | None,
    reduction: float,
    slow_after: int,
    abandon: Callable[[], bool],
    excess: Excess | None = None,
) -> Vector:
    """Return the best iterate found for apply(x) = residual, which is overwritten. `abandon` is asked if it is slow.

    With `excess`, it looks at the true residual when nearly done, and aims again. A restart would cost far more.
    """
    size, unit = len(residual), float(np.abs(residual).max())
    if not 0 < unit < math.inf:
        return np.zeros(size)
    residual /= unit
    x, spare, direction, image, second = (np.zeros(size) for _ in range(5))
    best = x
    # A sparse residual makes a poor shadow; this fixed sequence is as good as a random one.
    shadow = np.arange(1.0, size + 1)
    shadow *= shadow * 0.6180339887498949e-3 + 0.7548776662466927
    shadow -= np.floor(shadow)
    if normal is not None:  # the part of a residual along it is rounding, which never shrinks and would swamp the rest
        _mix(shadow, 1.0, -_dot(normal, shadow) / _dot(normal, normal), normal)
    watch = _Watch(reduction * (30 if excess else 1), 100 + int(2 * math.sqrt(size)))
    looks = 0
    norm = least = first = math.sqrt(_dot(residual, residual))
    rho, previous, alpha, omega = _dot(shadow, residual), 0.0, 0.0, 0.0
    while watch.goes_on(norm) and norm < 1e12 * least:
        _across(
            _direct, direction, image, residual, omega, rho / previous * alpha / omega if previous and omega else 0.0
        )
        slope = apply(direction, image, shadow)[0]
        alpha = rho / slope if slope else 0.0
        _mix(residual, 1.0, -alpha, image)
        omega = _stabiliser(*apply(residual, second, residual))
        before = x
        if x is best:
            x, spare = spare, x
        square, overlap, _ = _across(_advance, x, before, residual, direction, second, shadow, alpha, omega)
        norm, previous, rho = math.sqrt(square), rho, overlap
        if norm < least:
            least, best = norm, x
        if excess and norm <= watch.target:
            factor, looks = excess(best * unit), looks + 1
            watch.target = max(norm / min(2 * factor, 100), first * min(reduction, 1e-10)) if factor > 1 else norm
            excess = excess if looks < 2 else None
        lagging = watch.steps >= slow_after and least > first * 1e-3 ** (watch.steps / slow_after)
        if (lagging or norm > 1e6 * least) and abandon():
            break
    best *= unit
    return best


def _stabiliser(cross: float, image_square: float, residual_square: float) -> float:
    """The minimal-residual step, kept away from 0 as Sleijpen and van der Vorst (1995) advise."""
    if not (image_square > 0 and residual_square > 0):
        return 0.0
    ratio = math.sqrt(residual_square / image_square)
    return math.copysign(max(abs(cross) / image_square, 0.7 * ratio), cross)


def _across(function: Callable[..., None], *args: Any) -> tuple[float, float, float]:
    """Run a kernel on shares of some vectors, one for each thread, and add up the three sums that it may give."""

    def share(first: int, last: int) -> Vector:
        sums = np.zeros(3)
        function(sums, *(arg[first:last] if isinstance(arg, np.ndarray) else float(arg) for arg in args))
        return sums

    a, b, c = np.sum(in_parallel(share, evenly(len(args[0]), _ENTRIES_PER_THREAD)), axis=0).tolist()
    return a, b, c


def _mix(y: Vector, keep: float, add: float, x: Vector) -> None:
    _across(_combine, y, keep, add, x)


def _dot(x: Vector, y: Vector) -> float:
    return _across(_inner, x, y)[0]


@kernel
def _combine(sums: Vector, y: Vector, keep: float, add: float, x: Vector) -> None:
    for i in range(u64(len(y))):
        y[i] = keep * y[i] + add * x[i]


@kernel
def _inner(sums: Vector, x: Vector, y: Vector) -> None:
    """Four running sums hide the latency of addition; BLAS would start threads of its own."""
    for first in range(0, len(x) // 4, _TERMS):
        a = b = c = d = 0.0
        for i in range(first, min(first + _TERMS, len(x) // 4)):
            a += x[u64(4 * i)] * y[u64(4 * i)]
            b += x[u64(4 * i + 1)] * y[u64(4 * i + 1)]
            c += x[u64(4 * i + 2)] * y[u64(4 * i + 2)]
            d += x[u64(4 * i + 3)] * y[u64(4 * i + 3)]
        sums[0] += a + b + c + d
    for i in range(len(x) // 4 * 4, len(x)):
        sums[0] += x[i] * y[i]


# The steps of BiCGStab that share a pass over memory.


@kernel
def _direct(sums: Vector, direction: Vector, image: Vector, residual: Vector, omega: float, beta: float) -> None:
    for i in range(u64(len(direction))):
        direction[i] = beta * (direction[i] - omega * image[i]) + residual[i]


@kernel
def _products(sums: Vector, image: Vector, keep: float, add: float, x: Vector, residual: Vector) -> None:
    cross = image_square = residual_square = 0.0
    for i in range(u64(len(image))):
        image[i] = value = keep * image[i] + add * x[i]
        cross += value * residual[i]
        image_square += value * value
        residual_square += residual[i] * residual[i]
    sums[0], sums[1], sums[2] = cross, image_square, residual_square


@kernel
def _advance(
    sums: Vector, x: Vector, before: Vector, residual: Vector, direction: Vector, image: Vector, shadow: Vector,
    alpha: float, omega: float,
) -> None:  # fmt: skip
    square = overlap = 0.0
    for i in range(u64(len(x))):
        x[i] = before[i] + (alpha * direction[i] + omega * residual[i])
        residual[i] = rest = residual[i] - omega * image[i]
        square += rest * rest
        overlap += shadow[i] * rest
    sums[0], sums[1] = square, overlap


@kernel
def _differences(sums: Vector, relaxed: Vector, x: Vector, time: Vector) -> None:
    for first in range(0, len(x), _TERMS):
        overlap = 0.0
        for i in range(u64(first), u64(min(first + _TERMS, len(x)))):
            relaxed[i] = change = x[i] - relaxed[i]
            overlap += time[i] * change
        sums[0] += overlap
