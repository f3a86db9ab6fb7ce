import zlib

import numpy as np
import pytest

from mri_denoise.io.stream import writing
from mri_denoise.numerics.threads import using_threads


@pytest.mark.parametrize("sizes", [[], [0], [348, 0, 4, *[1 << 21] * 7, 12345]])
def test_zlib_reads_one_member_whose_bytes_do_not_depend_on_the_threads(tmp_path, sizes):
    random = np.random.default_rng(0)
    pieces = [random.integers(0, 1 + 40 * (n % 3), size, np.uint8) for n, size in enumerate(sizes)]
    files = set()
    for threads in (1, 2, 5):
        with using_threads(threads), writing(tmp_path / "a.gz", compress=True) as stream:
            for piece in pieces:
                stream.write(piece.tobytes())
            assert stream.tell() == sum(sizes)
        files.add((tmp_path / "a.gz").read_bytes())
    (zipped,) = files
    member = zlib.decompressobj(wbits=31)  # which verifies the checksum and the length
    assert member.decompress(zipped) == b"".join(piece.tobytes() for piece in pieces)
    assert member.eof and not member.unused_data
