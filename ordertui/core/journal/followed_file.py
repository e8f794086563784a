"""Follows a file of lines that may be rotated at any time, by renaming it or by copying and truncating it."""

import os
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

# Bytes of a line that tell it from any other. A journal record has its type, id and time within them.
_LANDMARK_BYTES = 128


class FollowedFile:
    """Gives each whole line once, reading on from where it last stopped."""

    def __init__(self, path: Path, start: int) -> None:
        self.position = start
        self._path = path
        self._file: BinaryIO | None = None
        self._landmark: tuple[int, bytes] | None = None
        """The offset and first bytes of the last line read."""

    def new_lines(self) -> Iterator[bytes]:
        if self._file is not None:
            # Asked first, so that whatever was written before the rename is read below.
            was_replaced = self._was_replaced(self._file)
            yield from self._read_on(self._file)
            if not was_replaced:
                return
            self._file.close()
            self._file = None
            self._start_again()
        # It stays open, so that its last lines can still be read after it has been renamed.
        self._file = self._path.open("rb", buffering=0)
        weakref.finalize(self, self._file.close)
        yield from self._read_on(self._file)

    def _was_replaced(self, file: BinaryIO) -> bool:
        try:
            return not os.path.samestat(self._path.stat(), os.fstat(file.fileno()))
        except FileNotFoundError:
            return False  # Until there is a new file, a writer may still be finishing with this one.

    def _was_truncated(self, file: BinaryIO) -> bool:
        if os.fstat(file.fileno()).st_size < self.position:
            return True
        if self._landmark is None:
            return False
        # It may have grown again since, to beyond where the reading stopped.
        offset, expected = self._landmark
        return os.pread(file.fileno(), len(expected), offset) != expected

    def _start_again(self) -> None:
        self.position = 0
        self._landmark = None

    def _read_on(self, file: BinaryIO) -> Iterator[bytes]:
        if self._was_truncated(file):
            self._start_again()
        if os.fstat(file.fileno()).st_size == self.position:
            return
        # A new buffer each time, since the last one may hold bytes from before a truncation.
        with open(file.fileno(), "rb", closefd=False) as lines:
            lines.seek(self.position)
            for line in lines:
                if not line.endswith(b"\n"):
                    return  # Torn, or still being written.
                self._landmark = (self.position, line[:_LANDMARK_BYTES])
                self.position += len(line)
                yield line
