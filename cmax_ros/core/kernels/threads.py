"""Run kernels side by side. They release the GIL, so plain threads do."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

_MOST_AUTOMATIC = 4
_FEWEST_EVENTS = 100_000
"""Less work than this does not repay waking a thread."""


class Threads:
    """`count` threads, the caller among them; 0 means one per usable core, up to four."""

    def __init__(self, count: int = 1) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self.count = count or min(cores, _MOST_AUTOMATIC)
        self._pool = ThreadPoolExecutor(max(1, self.count - 1), "cmax")

    def run(self, function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> None:
        others = [self._pool.submit(function, *job) for job in jobs[1:]]
        try:
            function(*jobs[0])
        finally:
            for other in others:
                other.result()

    def split(self, count: int, multiple: int = 1, cost: float = 1.0) -> list[tuple[int, int]]:
        """Ranges that share out `count` items, each the work of `cost` events, cut at whole multiples."""
        parts = max(1, min(self.count, count, int(count * cost / _FEWEST_EVENTS)))
        cuts = [count * i // parts // multiple * multiple for i in range(parts)] + [count]
        return list(zip(cuts, cuts[1:], strict=False))
