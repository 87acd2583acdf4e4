"""The source pipeline at the paper's size: 64 channels, 10,000 sources, 21 bands, 1,680 windows.

    python experiments/benchmarks/source.py

The data are simulated, at 256 Hz. Times are CPU times on one thread.
"""

import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import mne
import numpy as np
from scipy.fft import rfft
from sklearn.model_selection import StratifiedKFold
from threadpoolctl import threadpool_limits

from spdlearn.data import Preprocessing, Trials, cut_trials, simulate
from spdlearn.source import BandPower, HeadModel, MinimumNorm, RecursiveSelection, SourceClassifier

RATE, N_SOURCES, N_FEATURES = 256, 10_000, 20


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def paper_size() -> tuple[Trials, mne.Forward]:
    """Return 60 trials of 28 windows, all of one pair of classes, and 10,000 oriented sources."""
    recordings = simulate(sessions=[1], runs=[1], n_trials=60, montage=64, rate=RATE)
    settings = Preprocessing(band=(4, 40), window=(-1.75, 6), reference="average")
    trials = cut_trials(recordings, settings)
    rng = np.random.default_rng(0)
    sphere = mne.make_sphere_model("auto", "auto", trials.info)
    outward, normals = (
        vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        for vectors in rng.normal(size=(2, N_SOURCES, 3))
    )
    positions = sphere["r0"] + outward * rng.uniform(0.04, 0.075, (N_SOURCES, 1))
    sources = mne.setup_volume_source_space(pos={"rr": positions, "nn": normals})
    return trials, mne.make_forward_solution(trials.info, None, sources, sphere)


def five_folds(trials: Trials, forward: mne.Forward) -> None:
    folds = list(StratifiedKFold(5, shuffle=True, random_state=0).split(trials.y, trials.y))
    estimator = SourceClassifier("lcmv", forward=forward, info=trials.info)
    models, seconds = timed(lambda: estimator.fit_folds(trials.X, trials.y, [f[0] for f in folds]))
    tests = [trials[test] for _, test in folds]
    accuracy = np.mean([m.score(test.X, test.y) for m, test in zip(models, tests, strict=True)])
    n_windows = np.prod(models[0]._window_decisions(trials.X).shape)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / 1e9 * (1 if sys.platform == "darwin" else 1024)
    print(
        f"Five folds of lcmv, {n_windows} windows: {seconds:.0f} s, peak memory "
        f"{gigabytes:.2f} GB, accuracy {accuracy:.2f}"
    )


def band_power(trials: Trials, forward: mne.Forward) -> np.ndarray:
    """Compare with MNE's source time series and their spectra, and return the features."""
    head, bands = HeadModel(trials.info, forward, orientation="fixed"), BandPower()
    operator = MinimumNorm(depth=0.8).fit(trials.X, head).operator_.normalized()
    X = trials.X / trials.X.std()
    features, ours = timed(lambda: bands._compute(X, operator, sfreq=RATE, rough=True))
    features = features.reshape(-1, 21, N_SOURCES)

    # MNE's time grows with the number of windows, so it gets those of the first six trials.
    windows = np.lib.stride_tricks.sliding_window_view(X[:6], RATE, axis=2)[:, :, :: RATE // 4]
    epochs = mne.EpochsArray(windows.swapaxes(1, 2).reshape(-1, 64, RATE).copy(), trials.info)
    epochs.set_eeg_reference(projection=True).apply_baseline((None, None))
    noise = mne.make_ad_hoc_cov(epochs.info)
    inverse = mne.minimum_norm.make_inverse_operator(epochs.info, forward, noise, fixed=True)
    inverse = mne.minimum_norm.prepare_inverse_operator(inverse, 1, 1 / 9, "MNE")
    taper, weights = np.hanning(RATE + 1)[:-1], bands._band_weights(RATE, RATE)[:, :40]

    def with_mne() -> np.ndarray:
        estimates = mne.minimum_norm.apply_inverse_epochs(
            epochs, inverse, 1 / 9, "MNE", prepared=True, return_generator=True
        )
        spectra = (rfft(estimate.data * taper)[:, :40] for estimate in estimates)
        return np.array([np.log(weights @ (z.real**2 + z.imag**2).T) for z in spectra])

    expected, theirs = timed(with_mne)
    error = (features[: len(expected)] - expected).std(axis=(0, 1)).max()  # up to a source's scale
    ours, theirs = ours / len(features), theirs / len(expected)
    print(
        f"Band power of a window: {1e3 * ours:.2f} ms; apply_inverse_epochs and an FFT: "
        f"{1e3 * theirs:.1f} ms; {theirs / ours:.1f}× faster; log power differs by {error:.0e}"
    )
    return features


def literal_selection(X: np.ndarray, n_first: int) -> list[int]:
    def t_values() -> np.ndarray:
        a, b = X[:n_first], X[n_first:]
        error = np.sqrt(a.var(axis=0, ddof=1) / len(a) + b.var(axis=0, ddof=1) / len(b))
        return np.abs(a.mean(axis=0) - b.mean(axis=0)) / (error + 1e-30)

    X = X - X.mean(axis=0)
    original = t_values()
    chosen = [int(original.argmax())]
    while len(chosen) < N_FEATURES:
        best = X[:, chosen[-1]].copy()
        X -= np.outer(best, best @ X / (best @ best))
        score = (t_values() + original) / 2
        score[chosen] = -np.inf
        chosen.append(int(score.argmax()))
    return chosen


def selection(features: np.ndarray, labels: np.ndarray) -> None:
    """Both take time in proportion to the features, so both get a quarter of the sources."""
    y = np.repeat(labels == labels[0], len(features) // len(labels))
    X, y = features[np.argsort(y), :, ::4].reshape(len(y), -1), np.sort(y)
    fitted, ours = timed(lambda: RecursiveSelection(N_FEATURES).fit(X, y))
    expected, theirs = timed(lambda: literal_selection(X, int(np.sum(~y))))
    print(
        f"Recursive selection of {N_FEATURES} in {X.shape[1]}: {ours:.2f} s; the literal loop: "
        f"{theirs:.1f} s; {theirs / ours:.1f}× faster; "
        f"{np.sum(fitted.selected_ == expected)} of {N_FEATURES} picks agree"
    )


def real_time(trials: Trials, forward: mne.Forward) -> None:
    window = trials.X[0, :, :RATE]
    for orientation in ("fixed", "free"):
        head = HeadModel(trials.info, forward, orientation=orientation)
        inverse = MinimumNorm(depth=0.8, cutoff=20).fit(trials.X, head)
        seconds = [timed(lambda fitted=inverse: fitted.transform(window))[1] for _ in range(20)]
        print(
            f"temporal_mn on 1 s, {orientation} orientations: median "
            f"{1e3 * np.median(seconds):.0f} ms, slowest of 20 {1e3 * max(seconds):.0f} ms"
        )


def main() -> None:
    mne.set_log_level("error")
    trials, forward = paper_size()
    five_folds(trials, forward)  # first, so that the peak of memory is its own
    selection(band_power(trials, forward), trials.y)
    real_time(trials, forward)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
