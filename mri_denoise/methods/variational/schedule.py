"""The order in which threads visit the blocks of an image, to do a few iterations in one sweep.

An iteration updates the dual of each block and then its image. With D reaching `reach` blocks:

- the dual of block b needs the previous iteration's image of blocks b to b + reach;
- the image of block b needs this iteration's dual of blocks b − reach to b.

So each iteration can follow the one before at a distance of `reach` blocks, and finds their data
still in the processor's cache. This is known as temporal blocking. Each thread takes a range of
blocks, and first makes every update that needs nothing from the other threads. A second phase then
makes the rest, around the seams between the ranges. The order never changes a result.
"""

from functools import lru_cache

import numpy as np

# One thread's work. Each row is a visit: its block, its iteration, and whether it updates the dual
# and whether the image.
Visits = np.ndarray


def most_iterations(blocks: int, reach: int, threads: int) -> int:
    """How many iterations fit into one sweep. With more, the work at two seams would overlap."""
    return max(blocks // threads // (2 * reach), 1)


@lru_cache(maxsize=16)
def schedule(blocks: int, reach: int, threads: int, iterations: int) -> list[list[Visits]]:
    """The two phases of a sweep. Within a phase, the lists of visits can be run side by side."""
    iteration, block = np.indices((iterations, blocks)).reshape(2, -1)
    edges = np.arange(threads + 1) * blocks // threads
    owner = np.searchsorted(edges, block, side="right") - 1
    # The distances to the seams at both ends of the block's range. The image's own ends are none.
    from_start = np.where(owner > 0, block - edges[owner], np.inf)
    to_end = np.where(owner < threads - 1, edges[owner + 1] - 1 - block, np.inf)
    needs_next_range = to_end < iteration * reach
    early_dual = ~needs_next_range & (from_start >= iteration * reach)
    early_image = early_dual & (from_start >= (iteration + 1) * reach)
    order = np.lexsort([iteration, block + iteration * reach])

    def phase(dual: np.ndarray, image: np.ndarray, worker: np.ndarray) -> list[Visits]:
        visits = np.column_stack([block, iteration, dual, image])[order]
        shares = (visits[((dual | image) & (worker == each))[order]] for each in range(threads))
        return [share for share in shares if len(share)]

    seam = owner + needs_next_range  # a seam has the number of the range that follows it
    return [phase(early_dual, early_image, owner), phase(~early_dual, ~early_image, seam)]


def image_only(blocks: int, threads: int) -> list[Visits]:
    """Visits that update the whole image and leave the dual. They can be run side by side."""
    no, yes = np.zeros(blocks, np.int64), np.ones(blocks, np.int64)
    return np.array_split(np.column_stack([np.arange(blocks), no, no, yes]), threads)
