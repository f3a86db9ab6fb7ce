"""Opening an image file as a stream of bytes, whether it is gzipped or not."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from isal import igzip_lib

from mri_denoise.errors import InputError
from mri_denoise.io.gzip_writer import GzipWriter

_GZIP_MAGIC = b"\x1f\x8b\x08"
_READ_BYTES = 1 << 17


@contextmanager
def reading(path: Path) -> Iterator[IO[bytes]]:
    """Open a file for reading, and turn failures into InputError.

    Gzip is recognised by content, because files are often zipped or unzipped without being renamed.
    """
    try:
        with path.open("rb") as raw:
            zipped = raw.read(3) == _GZIP_MAGIC
            raw.seek(0)
            yield cast(IO[bytes], _GzipReader(raw)) if zipped else raw
    except EOFError as error:
        raise InputError(f"{path}: the compressed data is truncated. Copy it again.") from error
    except igzip_lib.IsalError as error:  # type: ignore[misc]
        raise InputError(f"{path}: the compressed data is damaged ({error}).") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error}).") from error


@contextmanager
def writing(path: Path, *, compress: bool) -> Iterator[IO[bytes]]:
    """Open a file for writing. The gzip header has no name or time, so equal data gives equal
    files.
    """
    with path.open("wb") as raw:
        zipped = GzipWriter(raw) if compress else None
        yield cast(IO[bytes], zipped or raw)
        if zipped:
            zipped.finish()


def verify_checksum(stream: IO[bytes]) -> None:
    """Read a gzipped stream on to its checksum, which may lie some way past the last voxel."""
    if isinstance(stream, _GzipReader):
        stream.finish_member()


class _GzipReader:
    """A gzip reader that ignores stray bytes after the compressed data.

    isal's own IGzipFile reads ahead into such bytes, and raises an error.
    """

    def __init__(self, raw: IO[bytes]) -> None:
        self._raw = raw
        self._rewind()

    def read(self, size: int) -> bytes:
        pieces = []
        while size > 0 and (not self._member.eof or self._next_member()):
            pieces.append(self._inflate(size))
            size -= len(pieces[-1])
        return b"".join(pieces)

    def tell(self) -> int:
        return self._position

    def seek(self, position: int) -> None:
        if position < self._position:
            self._rewind()
        while self.read(min(position - self._position, _READ_BYTES)):
            pass

    def finish_member(self) -> None:
        while not self._member.eof:
            self._inflate(_READ_BYTES)

    def _rewind(self) -> None:
        self._raw.seek(0)
        self._member, self._position = igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_GZIP), 0

    def _inflate(self, most: int) -> bytes:
        needs_input = self._member.needs_input
        compressed = self._raw.read(_READ_BYTES) if needs_input else b""
        piece = self._member.decompress(compressed, most)
        if needs_input and not (compressed or piece or self._member.eof):
            raise EOFError
        self._position += len(piece)
        return piece

    def _next_member(self) -> bool:
        """Move to the next gzip member, and return whether there is one.

        bgzip and `cat` make files of several members, which may be padded with zeros.
        """
        start = self._raw.tell()
        ahead = (self._member.unused_data + self._raw.read(_READ_BYTES)).lstrip(b"\0")
        if not ahead.startswith(_GZIP_MAGIC):
            self._raw.seek(start)
            return False
        self._raw.seek(-len(ahead), io.SEEK_CUR)
        self._member = igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_GZIP)
        return True
