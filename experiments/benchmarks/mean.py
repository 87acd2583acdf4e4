"""The Riemannian mean beside pyRiemann's at equal accuracy, and the memory of its backward pass.

    python experiments/benchmarks/mean.py [DIR]

DIR holds covariances/bci_iv_2a_A09.npz, and defaults to $SPDLEARN_TEST_DATA. Both run on one
thread. For each accuracy, each library gets the loosest of its tolerances that reaches it.
"""

import os
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pyriemann.geometry.mean import mean_riemann
from threadpoolctl import threadpool_limits
from timing import best_times

from spdlearn.geometry import distance, expm, logm, mean, sqrtm, whiten


def loosest(solve: Callable[..., Any], truth: np.ndarray, accuracy: float) -> Callable[[], Any]:
    for tol in 10.0 ** -np.arange(1, 14):
        if distance(solve(tol=tol), truth) <= accuracy:
            return partial(solve, tol=tol)
    raise RuntimeError(f"No tolerance reaches {accuracy}.")


def unrolled(matrices: torch.Tensor, max_iter: int) -> torch.Tensor:
    """The textbook iteration, differentiated step by step."""
    centre = matrices.mean(0)
    for _ in range(max_iter):
        root = sqrtm(centre)
        centre = root @ expm(logm(whiten(matrices, centre)).mean(0)) @ root
    return centre


def megabytes_kept(solve: Callable[..., torch.Tensor], X: np.ndarray, max_iter: int) -> float:
    sizes: dict[int, torch.Tensor] = {}
    keep = torch.autograd.graph.saved_tensors_hooks(lambda t: sizes.update({t.data_ptr(): t}), id)
    with keep, warnings.catch_warnings(action="ignore"):
        solve(torch.tensor(X, requires_grad=True), max_iter=max_iter)
    return sum(tensor.untyped_storage().nbytes() for tensor in sizes.values()) / 1e6


def main(folder: Path) -> None:
    X = np.load(folder / "covariances/bci_iv_2a_A09.npz")["X"].astype(float)
    truth = mean_riemann(X, tol=1e-12, maxiter=100)
    print(f"The mean of {len(X)} matrices of {X.shape[1]} × {X.shape[1]}")
    for accuracy in (1e-6, 1e-8, 1e-10):
        solvers = partial(mean, torch.from_numpy(X)), partial(mean_riemann, X)
        ours, peer = best_times(*(loosest(each, truth, accuracy) for each in solvers), rounds=7)
        times = f"spdlearn {1e3 * ours:.0f} ms, pyRiemann {1e3 * peer:.0f} ms"
        print(f"  to a distance of {accuracy:.0e}: {times} ({peer / ours:.1f}×)")
    print("Megabytes kept for the backward pass")
    for count in (2, 20):
        implicit = megabytes_kept(partial(mean, tol=0), X, count)
        stepwise = megabytes_kept(unrolled, X, count)
        print(f"  {count} iterations: {implicit:.1f}; unrolled {stepwise:.1f}")


if __name__ == "__main__":
    torch.set_num_threads(1)
    with threadpool_limits(1):
        main(Path(sys.argv[1] if sys.argv[1:] else os.environ["SPDLEARN_TEST_DATA"]))
