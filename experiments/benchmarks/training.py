"""CNN1-SPDNet6 beside the same network built from spd_learn's layers, and how ours scales.

    python experiments/benchmarks/training.py

Both run on one thread on random trials, with one step an epoch. Ours is the whole of `fit_folds`
with five folds, preparation and Lightning included: in its default float64, and in float32.
The peer is a bare torch loop in float32, timed over a few epochs of one fold after a warm-up. It
gets the fastest of two layouts of its convolution, and of one batch or batches of 32.
"""

import multiprocessing
import resource
import time
from itertools import product

import numpy as np
import torch
from sklearn.model_selection import KFold
from torch import Tensor, nn

from spdlearn.decoders import CNNSPDNetClassifier

N_TIMES, SFREQ, N_CLASSES, N_FOLDS = 500, 250, 4, 5


class Peer(nn.Module):
    def __init__(self, n_chans: int, layout: str) -> None:
        from spd_learn.modules import BiMap, CovLayer, LogEig, ReEig

        super().__init__()
        self.layout, self.filter = layout, nn.Conv2d(1, 1, (1, 50), padding=(0, 49), bias=False)
        self.rest = nn.Sequential(
            CovLayer(), BiMap(n_chans, 6), ReEig(1e-4), LogEig(), nn.Flatten(), nn.Linear(21, 4)
        )

    def forward(self, trials: Tensor) -> Tensor:
        if self.layout == "image":
            return self.rest(self.filter(trials.unsqueeze(1)))
        n_chans = trials.shape[1]
        kernel = self.filter.weight[0].expand(n_chans, 1, -1)
        return self.rest(nn.functional.conv1d(trials, kernel, padding=49, groups=n_chans)[:, None])


def random_trials(n_trials: int, n_chans: int) -> tuple[np.ndarray, np.ndarray]:
    X = np.random.default_rng(0).standard_normal((n_trials, n_chans, N_TIMES))
    return X, np.arange(n_trials) % N_CLASSES


def ours(n_trials: int, n_chans: int, precision: str | None) -> tuple[float, float]:
    """Seconds for an epoch of one model, and the process's peak memory in GB."""
    torch.set_num_threads(1)
    X, y = random_trials(n_trials, n_chans)
    CNNSPDNetClassifier(sfreq=SFREQ, max_epochs=1).fit(X[:8], y[:8])  # imports Lightning
    model = CNNSPDNetClassifier(sfreq=SFREQ, trainer={"precision": precision})
    folds = [train for train, _ in KFold(N_FOLDS).split(y)]
    start = time.perf_counter()
    model.fit_folds(X, y, folds)
    seconds = (time.perf_counter() - start) / (N_FOLDS * model.max_epochs)
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def peer(n_trials: int, n_chans: int, layout: str, batch_size: int) -> float:
    """Seconds for an epoch of one model."""
    X, y = random_trials(n_trials * (N_FOLDS - 1) // N_FOLDS, n_chans)
    inputs, labels = (
        torch.from_numpy(X).float().split(batch_size),
        torch.tensor(y).split(batch_size),
    )
    network, times = Peer(n_chans, layout), []
    optimizer = torch.optim.Adam(network.parameters(), lr=0.01)
    for _ in range(4):
        start = time.perf_counter()
        for batch, target in zip(inputs, labels, strict=True):
            optimizer.zero_grad()
            nn.functional.cross_entropy(network(batch), target).backward()
            optimizer.step()
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:]))


def ours_alone(n_trials: int, n_chans: int, precision: str | None = None) -> tuple[float, float]:
    with multiprocessing.get_context("spawn").Pool(1) as pool:  # so that the peak is its own
        return pool.apply(ours, (n_trials, n_chans, precision))


def main() -> None:
    torch.set_num_threads(1)
    print("Milliseconds for an epoch of one model")
    default = {}
    for size in [(288, 22), (288, 64)]:
        default[size], single = ours_alone(*size)[0], ours_alone(*size, "32-true")[0]
        ways = product(("image", "depthwise"), (size[0], 32))
        theirs = min(peer(*size, layout, batch) for layout, batch in ways)
        print(f"{size[0]} × {size[1]} × {N_TIMES}: spd_learn {1e3 * theirs:.0f}")
        for name, mine in (("float64", default[size]), ("float32", single)):
            print(f"  spdlearn in {name}: {1e3 * mine:.1f} ({theirs / mine:.0f}×)")
    seconds, memory = ours_alone(2880, 22)
    growth = seconds / default[288, 22]
    print(f"Ten times the trials: {growth:.1f} times the time, and a peak of {memory:.2f} GB")


if __name__ == "__main__":
    main()
