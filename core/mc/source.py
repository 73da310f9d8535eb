"""Users' files: reading them as text, and writing them whole or not at all."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

from charset_normalizer import from_bytes
from charset_normalizer.utils import any_specified_encoding
from platformdirs import user_cache_path

from mc.errors import InputError, LimitError, Place

__all__ = ["Place", "Source", "cache_folder", "write_atomically"]

MAX_FILE_BYTES = 2**31  # a limit on memory, as a file is read whole
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be", "cp1252", "latin_1"]
_drafts: set[Path] = set()
_opening = threading.RLock()


@dataclass(frozen=True)
class Source:
    """The content of a file or of a command-line argument, with the name that messages give it."""

    name: str
    data: bytes = field(repr=False)
    path: Path | None = None
    neighbours: dict[str, Source | None] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Source:
        path = Path(path)
        try:
            if path.stat().st_size > MAX_FILE_BYTES:
                raise LimitError(f"{path} is larger than the limit of {MAX_FILE_BYTES >> 30} GB")
            return cls(str(path), path.read_bytes(), path)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None

    @classmethod
    def of(cls, text: str, name: str) -> Source:
        return cls(name, text.encode("utf-8-sig", errors="replace"))

    def beside(self, name: str) -> Source | None:
        """Return another file of this one's folder, if there is one. Once read, it travels with this one to workers."""
        if name not in self.neighbours:
            path = self.path and self.path.with_name(name)
            self.neighbours[name] = Source.read(path) if path and os.path.isfile(path) else None
        return self.neighbours[name]

    @cached_property
    def text(self) -> str:
        """The content decoded, with `\\n` ending each line, and no-break spaces as plain ones."""
        declared = any_specified_encoding(self.data, search_zone=100)  # by XML
        encodings = [*_ENCODINGS, declared] if declared else _ENCODINGS
        text = str(from_bytes(self.data, cp_isolation=encodings, threshold=1, preemptive_behaviour=False).best())
        return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")

    def line(self, number: int, column: int = 1) -> Place:
        """Return a place given by line and column, both counted from 1."""
        before = self.text.split("\n", number)[: number - 1]
        return Place(self, sum(map(len, before)) + len(before) + column - 1)


def cache_folder() -> Path:
    """Return where compiled kernels and parse tables are kept between runs. It need not exist, nor be writable."""
    return Path(os.environ.get("MC_CACHE_DIR") or user_cache_path("markovcheck"))


@contextmanager
def write_atomically(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a binary file that replaces `path` only once it is whole."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name}.{os.getpid()}.tmp")
    try:
        try:
            with _opening:
                _drafts.add(draft)
                file = draft.open("wb")
            with file:
                yield file
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
            _drafts.discard(draft)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def abandon_drafts() -> None:
    """Remove the files that are not yet whole, and let no other thread start one: the process is about to end."""
    _opening.acquire()
    for draft in list(_drafts):
        with suppress(OSError):
            draft.unlink()
