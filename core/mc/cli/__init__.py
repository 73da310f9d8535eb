"""The command line. Plugins add its commands, and take their common arguments from `mc.cli.arguments`."""

from __future__ import annotations

import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NoReturn

from mc.cli._app import make_app, registry_for
from mc.cli.terminal import Terminal
from mc.engine.limits import within_limits
from mc.errors import McError
from mc.progress import listening
from mc.source import abandon_drafts

__all__ = ["main", "run"]

_STACK_BYTES = 255 * 2**20  # for deeply nested models; CPython on Windows takes less than 256 MiB
_SIGNALLED = 128  # the shell's convention for exit codes
_STOPPING = [number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGHUP")]
_DEFECT = 4  # the exit code of a fault in mc's own code


def run(words: Sequence[str], terminal: Terminal | None = None) -> int:
    """Run one command in this process, and return its exit code."""
    listener = terminal or Terminal()

    def reporting(work: Callable[[], int | None]) -> int:
        try:
            return work() or 0
        except McError as error:
            listener.error(str(error))
            return error.exit_code
        except SystemExit as stop:
            return int(stop.code or 0)

    def command() -> int:
        return reporting(lambda: make_app(registry_for(words), *words[:1])(list(words), prog_name="mc", obj=listener))

    def by_a_plugin_or_here() -> int:
        code = registry_for(words).hook.mc_run(words=words, run=command)
        return command() if code is None else code

    with listening(listener):
        return reporting(within_limits()(by_a_plugin_or_here))


@within_limits()  # which it never leaves, as that would collect all that the run has made
def main() -> NoReturn:
    """Work in a second thread, so that Ctrl-C or a signal is heard at once even while compiled code runs."""
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "10")  # idle BLAS threads would spin, and slow our own
    sys.stdout = sys.stdout or os.fdopen(os.open(os.devnull, os.O_RDONLY), "w")  # if it is closed, writing must fail
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    terminal, codes = Terminal(), [_DEFECT]

    def stop(number: int, frame: object) -> NoReturn:
        for each in _STOPPING:
            signal.signal(each, signal.SIG_DFL)  # a second signal ends the last rows too
        abandon_drafts()
        with suppress(OSError):
            terminal.interrupt()
        _leave(_SIGNALLED + number)

    for number in _STOPPING:
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, stop)
    threading.stack_size(_STACK_BYTES)
    worker = threading.Thread(target=lambda: codes.append(run(sys.argv[1:], terminal)), daemon=True)
    try:
        worker.start()
    except RuntimeError:  # `ulimit -v` leaves no room for such a stack
        worker.run()
    threading.stack_size(0)
    while worker.is_alive():
        worker.join(0.2)
    _leave(codes[-1])


def _leave(code: int) -> NoReturn:
    with suppress(OSError):
        sys.stdout.flush()
    os._exit(code)  # tearing down numba's modules and a large heap takes longer than many checks
