"""Share a batch between as many threads as torch is set to use."""

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")

_SHORTEST_SHARE = 1e-3  # seconds: less work does not pay for starting a thread


def in_threads(work: Callable[[slice], Result], count: int, seconds: float) -> list[Result]:
    """Call `work`, which should release the GIL, on slices that together cover `count` items.

    `seconds` is a rough guess of the time on one thread. A program that has not imported torch
    gets one thread. No pool is kept, so a fork finds nothing broken.
    """
    allowed = getattr(sys.modules.get("torch"), "get_num_threads", lambda: 1)
    n_threads = min(allowed(), count, int(seconds / _SHORTEST_SHARE))
    if n_threads < 2:
        return [work(slice(0, count))]
    parts = [slice(count * i // n_threads, count * (i + 1) // n_threads) for i in range(n_threads)]
    with ThreadPoolExecutor(n_threads - 1) as pool:
        others = pool.map(work, parts[1:])
        return [work(parts[0]), *others]
