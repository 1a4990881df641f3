"""Cutting a run into blocks of modulations, and fitting these on all cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from itertools import pairwise
from threading import Event
from typing import TypeVar

import numpy as np

from napari_gcxgc.deconvolution.sparse.survey import Stretch, Survey, read_stretch
from napari_gcxgc.model.errors import Cancelled
from napari_gcxgc.model.progress import Progress, part_of
from napari_gcxgc.numerics.threads import one_blas_thread

# In first-dimension σ, or in modulations if that is more: a block, and its margin before and after.
_BLOCK_SIGMAS, _MARGIN_SIGMAS = 64, (10, 12)
# A block is shorter where it would hold more values than this, down to this many σ.
_MOST_VALUES, _LEAST_BLOCK_SIGMAS = 20e6, 16
# What one thread needs for each value of its stretch, and what all threads may take together.
_BYTES_PER_VALUE, _MEMORY_BYTES = 8, 700e6
# How often a waiting caller reports progress, and so can cancel.
_POLL_S = 0.1
_READING_SHARE = 0.1

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Block:
    """Answers for the compounds with their apex from `start_s` until `stop_s`.

    It is fitted with margins, on the points `first:stop` of the run's even grid.
    """

    start_s: float
    stop_s: float
    first: int
    stop: int

    def beyond_s(self, time_s: float) -> float:
        """Return how far a time lies outside the block; negative inside."""
        return max(self.start_s - time_s, time_s - self.stop_s)


def blocks_of(survey: Survey) -> list[Block]:
    """Cover a run with blocks. They are tied to the injection, so the phase changes nothing."""
    grid_s, period_s = survey.chrom.run.clock.grid_s, survey.chrom.period_s
    scale = max(survey.sigma1, 1.0)
    affordable = _MOST_VALUES / (survey.period * survey.channels.size)
    sigmas = np.clip(affordable / scale, _LEAST_BLOCK_SIGMAS, _BLOCK_SIGMAS)
    length_s = period_s * np.floor(sigmas * scale)
    # A short piece at either end joins its neighbour.
    numbers = np.arange(np.ceil(grid_s[0] / length_s + 0.3), grid_s[-1] / length_s - 0.3)
    before_s, after_s = period_s * np.ceil(scale * np.array(_MARGIN_SIGMAS))
    return [
        Block(
            start_s, stop_s, *grid_s.searchsorted([start_s - before_s, stop_s + after_s]).tolist()
        )
        for start_s, stop_s in pairwise([-np.inf, *(numbers * length_s), np.inf])
    ]


def for_each_block(
    survey: Survey,
    blocks: list[Block],
    work: Callable[[Block, Stretch, Progress], list[_Result]],
    progress: Progress,
) -> list[_Result]:
    """Read each block and do the work on it, and join the results in order."""
    fractions, stop = [0.0] * len(blocks), Event()

    def task(number: int, block: Block) -> list[_Result]:
        def report(fraction: float, step: str) -> None:
            fractions[number] = max(fraction, fractions[number])
            if stop.is_set():
                raise Cancelled

        stretch = read_stretch(survey, block.first, block.stop, part_of(report, 0, _READING_SHARE))
        has_scans = stretch.is_valid.any()
        results = work(block, stretch, part_of(report, _READING_SHARE, 1)) if has_scans else []
        report(1.0, "")
        return results

    values = max((block.stop - block.first for block in blocks), default=1) * survey.channels.size
    workers = max(1, min(os.cpu_count() or 1, int(_MEMORY_BYTES / (_BYTES_PER_VALUE * values))))
    results: list[_Result] = []
    with one_blas_thread(), ThreadPoolExecutor(workers) as pool:
        futures = [pool.submit(task, number, block) for number, block in enumerate(blocks)]
        try:
            for future in futures:
                while True:
                    progress(sum(fractions) / len(blocks), "Fitting the compounds")
                    if wait([future], timeout=_POLL_S).done:
                        break
                results += future.result()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
    return results
