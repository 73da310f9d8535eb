"""Check free memory before a large allocation: a system that runs out kills the process without a word."""

from __future__ import annotations

from mc.errors import LimitError
from mc_native import _cgroups

_ALWAYS_GRANTED = 2**26  # less than the interpreter and its libraries hold


def available_bytes() -> int:
    """Return how much more memory this process can use, as far as the system tells."""
    import psutil  # it takes 12 ms, and a small check never asks

    limits, process = [psutil.virtual_memory().available, *_cgroups.free_bytes()], psutil.Process()
    if psutil.LINUX:
        used = process.memory_info()  # `ulimit` counts pages that are only reserved
        for kind, held in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                limits.append(limit - held)
    return max(min(limits), 0)


def used_bytes() -> int:
    import psutil

    return psutil.Process().memory_info().rss


def require_memory(needed: float, purpose: str) -> None:
    """Raise LimitError unless `needed` more bytes are there for `purpose`."""
    if needed > _ALWAYS_GRANTED and needed > (available := available_bytes()):
        raise LimitError(f"{purpose} needs {needed / 2**30:.3g} GB more memory, and {available / 2**30:.3g} GB is free")
