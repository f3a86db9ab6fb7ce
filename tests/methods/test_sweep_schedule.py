"""Each update of llt's and rof's sweeps sees the right data, however the threads are timed."""

from itertools import permutations, product

import pytest

from mri_denoise.methods.variational.schedule import most_iterations, schedule


def play(visits, done, reach):
    """Count each block's updates in `done`, and return the places that were read and written."""
    read, written, blocks = set(), set(), len(done) // 2
    for block, iteration, to_dual, to_image in visits.tolist():
        ahead = range(block, min(block + reach + 1, blocks))
        behind = range(max(block - reach, 0), block + 1)
        updates = [("dual", "image", ahead, iteration)] * to_dual
        updates += [("image", "dual", behind, iteration + 1)] * to_image
        for target, source, near, needed in updates:
            assert done[target, block] == iteration
            assert all(done[source, other] == needed for other in near)
            done[target, block] += 1
            read |= {(source, other) for other in near}
            written.add((target, block))
    return read, written


@pytest.mark.parametrize("threads", [1, 2, 3, 7])
@pytest.mark.parametrize("reach", [1, 2, 5, 40])
def test_updates_come_in_order_and_threads_keep_apart(threads, reach):
    for blocks in range(threads, 100, 3):
        for iterations in range(1, min(most_iterations(blocks, reach, threads), 4) + 1):
            done = dict.fromkeys(product(("dual", "image"), range(blocks)), 0)
            for phase in schedule(blocks, reach, threads, iterations):
                touched = [play(visits, done, reach) for visits in phase]
                for (read, written), (_, by_another) in permutations(touched, 2):
                    assert not (read | written) & by_another
            assert set(done.values()) == {iterations}
