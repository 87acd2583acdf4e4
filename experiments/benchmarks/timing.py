"""Time rivals in turn, so that a busy machine slows them alike."""

import time
from collections.abc import Callable


def best_times(*rivals: Callable[[], object], rounds: int = 15, calls: int = 1) -> list[float]:
    """Each rival's shortest CPU time for one call, in seconds."""
    times: list[list[float]] = [[] for _ in rivals]
    for _ in range(rounds):
        for rival, taken in zip(rivals, times, strict=True):
            start = time.process_time()
            for _ in range(calls):
                rival()
            taken.append((time.process_time() - start) / calls)
    return [min(taken) for taken in times]
