"""Standard output and error that cannot stop the work."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

# Nobody reads any more. Windows reports a broken pipe as EINVAL.
_UNREAD = {errno.EPIPE, errno.EINVAL, errno.EBADF, errno.ECONNRESET, errno.EIO}


class Forgiving(io.TextIOBase):
    """A stream that escapes what its encoding lacks, and falls silent once it cannot write.

    It shows no `buffer`, or Click would write round it.
    """

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = None if stream is None or stream.closed else stream
        self.failure: OSError | None = None
        """Why text that had a reader was lost, as on a full disk."""

    @property
    def encoding(self) -> str:  # type: ignore[override]
        """That of the stream."""
        return getattr(self._stream, "encoding", None) or "utf-8"

    def isatty(self) -> bool:
        """Whether the stream is a terminal."""
        return self._stream is not None and self._stream.isatty()

    def fileno(self) -> int:
        """That of the stream."""
        return self._stream.fileno() if self._stream else super().fileno()

    def writable(self) -> bool:
        """Always."""
        return True

    def write(self, text: str) -> int:
        """Write at once, so that nothing is left to fail when the interpreter ends."""
        safe = str.encode(text, self.encoding, "backslashreplace").decode(self.encoding)
        if self._stream is not None:
            try:
                self._stream.write(safe)
                self._stream.flush()
            except OSError as error:
                self.failure = None if error.errno in _UNREAD else error
                with suppress(OSError):
                    _discard(self._stream.fileno())
                self._stream = None
        return len(text)


@contextmanager
def forgiving() -> Iterator[Forgiving]:
    """Make both streams forgiving, and yield standard output."""
    for number in range(3):
        try:
            os.fstat(number)
        except OSError:  # the next file to be opened would take its place, and receive its text
            _discard(number)
    before = sys.stdout, sys.stderr
    sys.stdout, sys.stderr = (out := Forgiving(sys.stdout)), Forgiving(sys.stderr)
    try:
        yield out
    finally:
        sys.stdout, sys.stderr = before


def _discard(number: int) -> None:
    """Point a file descriptor at the null device."""
    if (null := os.open(os.devnull, os.O_RDWR)) != number:
        os.dup2(null, number)
        os.close(null)
