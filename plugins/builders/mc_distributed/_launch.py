"""A command line that all ranks run: they read the same input, rank 0 alone prints, and they end together."""

from __future__ import annotations

import ctypes
import hashlib
import io
import os
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise

from mpi4py import MPI
from petsc4py import PETSc

from mc.cli.terminal import on_interrupt
from mc.errors import InputError, McError, NotApplicable
from mc_distributed import _ranks as ranks

_COMMANDS = ("check", "info")
_REFUSED = ("--jobs", "--cluster", "--scheduler", "--under")
_LAST_WORDS_SECONDS = 2.0  # a generous time for rank 0 to print after Ctrl-C


def launch(words: Sequence[str], command: Callable[[], int]) -> int:
    unsaid = io.StringIO()
    if ranks.RANK:
        sys.stdout, sys.stderr = io.StringIO(), unsaid
        on_interrupt.append(lambda: time.sleep(_LAST_WORDS_SECONDS))  # once a rank ends, the launcher kills rank 0
    try:
        _admit(words)
        code = command()
        sys.stdout.flush()
    except McError as error:
        print(f"error: {error}", file=sys.stderr, flush=True)
        code = error.exit_code
    except BaseException:
        if ranks.RANKS == 1:
            raise
        ranks.abort(f"error: rank {ranks.RANK} has failed\n{traceback.format_exc()}", 4)
    code = ranks.finish(code, unsaid.getvalue)
    PETSc._finalize()  # mc leaves without Python's exit handlers
    MPI.Finalize()
    if ranks.RANKS > 1:
        # MPICH takes leave of its launcher in a C exit handler. Without it, the launcher kills the slower ranks.
        with suppress(OSError):
            sys.stdout.flush()
        ctypes.CDLL(None).exit(code)
    return code


def _admit(words: Sequence[str]) -> None:
    digest = hashlib.sha256(ascii(list(words)).encode())
    for before, word in pairwise(words):
        path = word.removeprefix("--props=")
        if before != "--plot" and os.path.isfile(path):
            with suppress(OSError), open(path, "rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    digests = ranks.WORLD.allgather(digest.digest())
    for rank in (rank for rank, each in enumerate(digests) if each != digests[0]):
        raise InputError(f"rank {rank} does not see the same arguments and files as rank 0")
    if words[0] not in _COMMANDS:
        raise NotApplicable(f"builder distributed serves mc check and mc info, not mc {words[0]}")
    for flag in ("--jobs" if word.startswith("-j") else word.partition("=")[0] for word in words):
        if flag in _REFUSED:
            raise NotApplicable(f"builder distributed does not go with {flag}")
