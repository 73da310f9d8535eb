"""A model's file, and the text that is not yet saved to it."""

from __future__ import annotations

import hashlib
import json
from contextlib import suppress
from pathlib import Path

import mc
from mc.source import write_atomically

_LONGEST = 2_000_000  # characters that can be edited; of more, the start is shown
_SHOWN = 50_000  # characters of a file that is too large to edit


def _digest(data: bytes | None) -> str | None:
    return None if data is None else hashlib.sha256(data).hexdigest()


class ModelFile:
    """Unsaved text is also kept in a hidden draft beside the file, so that it outlives the workbench."""

    text: str
    is_editable: bool

    def __init__(self, path: Path, template: str = "") -> None:
        """A file that does not exist starts as `template`."""
        self.path, self._draft = path, path.with_name(f".{path.name}.draft")
        self._template = template
        self._load()
        with suppress(OSError, ValueError, KeyError, TypeError):
            if not self._draft.is_symlink() and self.is_editable:
                draft = json.loads(self._draft.read_bytes())
                if draft["text"] != self.text:
                    self._base, self.text = draft["base"], str(draft["text"])

    def _on_disk(self) -> bytes | None:
        return mc.Source.read(self.path).data if self.path.exists() else None

    def _stamp(self) -> object:
        with suppress(OSError):
            return (status := self.path.stat()).st_mtime_ns, status.st_size, status.st_ino
        return None

    def _load(self) -> None:
        self._seen, self._data = self._stamp(), self._on_disk()
        #: What the file held when the text was taken from it.
        self._base = _digest(self._data)
        text = self._template if self._data is None else mc.Source(self.path.name, self._data).text
        self.is_editable = len(text) <= _LONGEST and "\0" not in text
        self.text = self._saved = text if self.is_editable else "" if "\0" in text else text[:_SHOWN]

    @property
    def is_changed(self) -> bool:
        return self.text != self._saved

    @property
    def is_saved(self) -> bool:
        return self._data is not None and not self.is_changed

    @property
    def data(self) -> bytes:
        """The file's own bytes while the text is unchanged, so that results carry its hash."""
        return self._data if self._data is not None and self.is_saved else mc.Source.of(self.text, "").data

    def is_changed_elsewhere(self) -> bool:
        return _digest(self._on_disk()) not in (self._base, None)

    def was_touched(self) -> bool:
        """Say whether the file has been written since this was last asked."""
        before, self._seen = self._seen, self._stamp()
        return before != self._seen

    def keep_draft(self) -> None:
        with suppress(mc.InputError, OSError):  # a folder that cannot be written still shows its models
            if self._draft.is_symlink() or not self.is_changed:
                self._draft.unlink(missing_ok=True)
            if self.is_changed:
                with write_atomically(self._draft) as file:
                    file.write(json.dumps({"base": self._base, "text": self.text}).encode())

    def revert(self) -> None:
        self._load()
        self.keep_draft()

    def save(self, *, overwrite: bool = False) -> bool:
        """Return False, and write nothing, if the file has changed elsewhere. It keeps its line ends, and is UTF-8."""
        if self.is_changed_elsewhere() and not overwrite:
            return False
        if self.is_editable and (overwrite or not self.is_saved or not self.path.exists()):
            has_returns = b"\r\n" in (self._data or b"").replace(b"\0", b"")
            with write_atomically(self.path) as file:
                file.write(self.text.replace("\n", "\r\n" if has_returns else "\n").encode(errors="replace"))
        self.revert()
        return True
