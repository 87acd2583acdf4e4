"""`spdlearn.geometry.eigh` beside `torch.linalg.eigh`, on float64 covariances and one thread.

    python experiments/benchmarks/eigh.py

SPDLEARN_KERNEL=avx2, sse2 or none measures another solver than the best that the CPU runs.
"""

from functools import partial

import torch
from timing import best_times

from spdlearn._base import kernel
from spdlearn.geometry import eigh

SIZES = (2, 3, 6, 12, 22, 32, 48, 64, 128, 192)
BATCHES = (1, 2, 5, 16, 64, 1024)


def ratio(count: int, size: int) -> float:
    signals = torch.randn(count, size, 2 * size, dtype=torch.float64)
    matrices = signals @ signals.mT
    rivals = partial(eigh, matrices), partial(torch.linalg.eigh, matrices)
    calls = min(max(200_000 // matrices.numel(), 1), 20)  # in a row, as in a training
    ours, theirs = best_times(*rivals, rounds=7, calls=calls)
    return theirs / ours


def main() -> None:
    torch.manual_seed(0)
    print(f"torch's time over ours ({kernel.describe()})")
    print("  size", *(f"{size:5}" for size in SIZES))
    for count in BATCHES:
        sizes = [size for size in SIZES if count * size**2 < 5e6]
        print(f"{count:6}", *(f"{ratio(count, size):5.2f}" for size in sizes), flush=True)


if __name__ == "__main__":
    torch.set_num_threads(1)
    main()
