"""Rhythms: the covariance of each band in each time window."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from spdlearn.decoders.multiview._family import (
    Family,
    Readout,
    Search,
    between_classes,
    chi_square_z,
    degrees_of_freedom,
    leading_directions,
)
from spdlearn.decoders.multiview._ridge import fit_ridge
from spdlearn.decoders.multiview._whitening import fit_whitener, mix

_LOWEST = 5.0  # Hz, the first centre
_WIDTH = 0.25  # of the centre, between the points of half power. Neighbours overlap by half.
_NARROWEST = 2.0  # Hz
_USUAL = (7.0, 30.0)  # Hz: over the whole trial these keep a small weight, whatever the evidence
_STEPS = 8  # windows start and stop at eighths of the trial,
_SHORTEST_STEP = 0.25  # unless those are shorter than this, in seconds
_MIRRORED = 0.5  # seconds at each end of a trial, for the filters to settle in
_KEPT_WEIGHT = 0.95  # the weakest views, which share the rest, are not worth their time
_SAMPLE = 128  # trials are enough to count a view's dimensions


@dataclass
class Rhythms(Family):
    """Complex covariances, whose imaginary part holds the phase lags between channels.

    A covariance C is whitened by its band's mean, and flattened by the Cayley transform
    (C - I)(C + I)⁻¹ = tanh(log(C) / 2). Near the mean that is the tangent vector. Unlike the
    logarithm it is bounded, which disarms artefacts, and it costs an inverse and no `eigh`.

    Attributes
    ----------
    bands : ndarray, shape (bands, 2)
        In Hz.
    windows : ndarray, shape (windows, 2)
        In steps of the trial.
    whiteners : ndarray, shape (bands, components, channels)
    dimensions : ndarray, shape (views,)
        The effective number of independent features.
    """

    kind = "rhythm"

    sfreq: float
    views: np.ndarray
    bands: np.ndarray
    windows: np.ndarray
    whiteners: np.ndarray
    dimensions: np.ndarray

    @classmethod
    def fit(cls, X: np.ndarray, search: Search) -> tuple[Self, np.ndarray] | None:
        duration = X.shape[2] / search.sfreq
        # A band must fit two of its cycles into the trial.
        bands = _bands(max(search.low_hz, 2 / duration), search.high_hz)
        if not len(bands):
            return None
        windows = _windows(duration)
        seconds = windows * duration / windows.max()
        views = np.array([[*band, *window] for band in bands for window in seconds])
        signals = list(_band_signals(X, search.sfreq, bands, windows.max()))
        whiteners = np.stack([fit_whitener(each, search.n_components) for each in signals])
        family = cls(search.sfreq, views, bands, windows, whiteners, np.ones(len(views)))
        features = family._flatten(iter(signals), len(X))
        family.dimensions = _effective_dimensions(features[:: -(-len(X) // _SAMPLE)])
        return family, features

    def features(self, X: np.ndarray) -> np.ndarray:
        """Return (trials, views, components²)."""
        return self._flatten(_band_signals(X, self.sfreq, self.bands, self.windows.max()), len(X))

    def learn(self, features: np.ndarray, members: np.ndarray, penalty: float | None) -> Readout:
        evidence, variances = _evidence(features, members, self.dimensions)
        lengths = self.views[:, 3] - self.views[:, 2]
        centres = self.views[:, :2].mean(axis=1)
        usual = (lengths == lengths.max()) & (_USUAL[0] <= centres) & (centres <= _USUAL[1])
        # Short windows are many, and each has its chance of a false alarm, so they count less.
        weights = (evidence.clip(min=0) ** 2 + 0.3 * usual + 1e-9) * lengths
        weights = _strongest(weights * np.sqrt(self.dimensions))

        kept = np.flatnonzero(weights)
        gains = np.sqrt(weights[kept] / variances[kept]).astype(np.float32)[:, None]
        weighted = features.take(kept, axis=1)
        weighted *= gains
        coef, intercept, penalty = fit_ridge(weighted.reshape(len(members), -1), members, penalty)
        coef = coef.reshape(*weighted.shape[1:], -1) * gains[..., None]
        return Readout(evidence, weights, coef.astype(np.float32), intercept, penalty)

    def scores(self, features: np.ndarray, readout: Readout) -> np.ndarray:
        kept = features.take(np.flatnonzero(readout.weights), axis=1)
        return np.tensordot(kept, readout.coef.astype(np.float64), 2) + readout.intercept

    def spatial_filters(self, readout: Readout, view: int) -> np.ndarray:
        whitener = self.whiteners[view // len(self.windows)]
        coef = readout.coef[np.count_nonzero(readout.weights[:view])]
        matrices = coef.T.reshape(-1, len(whitener), len(whitener))
        return whitener.T @ leading_directions(matrices)

    def _flatten(self, signals: Iterator[np.ndarray], n_trials: int) -> np.ndarray:
        size, n_steps = self.whiteners.shape[1], self.windows.max()
        features = np.empty((n_trials, len(self.views), size * size), np.float32)
        # A view with few independent samples for its components is shrunk more.
        n_samples = 3 * (self.views[:, 1] - self.views[:, 0]) * np.diff(self.views[:, 2:])[:, 0]
        shifts = 1 + size / n_samples
        view = 0
        for whitener, band in zip(self.whiteners, signals, strict=True):
            steps = _tame(mix(whitener, band)).reshape(n_trials, size, n_steps, -1)
            steps = steps.transpose(2, 0, 1, 3)
            covariances = steps @ steps.conj().mT / steps.shape[-1]
            for start, stop in self.windows:
                mean = covariances[start:stop].mean(axis=0)
                inverse = np.linalg.inv(mean + np.float32(shifts[view]) * np.eye(size, dtype="f4"))
                # The real part is symmetric and the imaginary antisymmetric: the sum loses nothing.
                features[:, view] = -(inverse.real + inverse.imag).reshape(n_trials, -1)
                view += 1
        return features


def _bands(low: float, high: float) -> np.ndarray:
    """Return the edges of the bands that lie between two frequencies."""
    bands, centre = [], _LOWEST
    while centre + (half := max(_WIDTH * centre, _NARROWEST) / 2) <= high:
        if centre - half >= low:
            bands.append((centre - half, centre + half))
        centre += half
    return np.array(bands)


def _windows(duration: float) -> np.ndarray:
    """Return every run of an even number of steps."""
    n_steps = int(np.clip(2 * ((duration + 0.01) // (2 * _SHORTEST_STEP)), 2, _STEPS))
    lengths = range(2, n_steps + 1, 2)
    return np.array([(at, at + length) for length in lengths for at in range(n_steps - length + 1)])


def _band_signals(
    X: np.ndarray, sfreq: float, bands: np.ndarray, n_steps: int
) -> Iterator[np.ndarray]:
    """Yield each Gaussian band's complex envelope, at the few samples that it needs."""
    n_times = X.shape[2]
    padding = min(round(_MIRRORED * sfreq), n_times - 1)
    length = fft.next_fast_len(n_times + 2 * padding, real=True)
    ends = (padding, length - n_times - padding)
    spectra = fft.rfft(np.pad(X - X.mean(axis=2, keepdims=True), [(0, 0), (0, 0), ends], "reflect"))
    frequencies = fft.rfftfreq(length, 1 / sfreq)
    for low, high in bands:
        offsets = (frequencies - (low + high) / 2) / (high - low)
        near = np.flatnonzero(np.abs(offsets) < 1.5)
        count = n_steps * int(np.ceil(2.5 * (high - low) * n_times / sfreq / n_steps))
        times = (padding + (np.arange(count) + 0.5) * n_times / count - 0.5) / sfreq
        waves = np.exp(2j * np.pi * np.outer(frequencies[near], times))
        waves *= 4 ** -(offsets[near, None] ** 2) / length
        signals = spectra[..., near].reshape(-1, len(near)) @ waves.astype(np.complex64)
        yield signals.reshape(*X.shape[:2], count)


def _tame(signals: np.ndarray) -> np.ndarray:
    """Turn down the moments at which whitened signals are loud, as a Student's t model would."""
    power = np.mean(signals.real**2 + signals.imag**2, axis=1, keepdims=True)
    return signals * np.sqrt(3 / (2 + power))


def _evidence(
    features: np.ndarray, members: np.ndarray, dimensions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each view's z-score and variance.

    The statistic is the energy between the classes, counted over pairs of distinct trials only
    (Chen and Qin, 2010). Unlike a training score, it does not grow with the number of features.
    """
    n_trials, freedom = len(members), degrees_of_freedom(members)
    centred = features - features.mean(axis=0)
    lengths = np.einsum("nvd,nvd->nv", centred, centred) * n_trials / (n_trials - 1)
    variances = lengths.mean(axis=0, dtype=np.float64).clip(min=1e-20)
    basis = between_classes(members)
    between = np.sum(np.tensordot(basis.T.astype(np.float32), centred, 1) ** 2, axis=(0, 2))
    excess = (between - (basis**2).sum(axis=1) @ lengths) / (freedom * variances)
    return chi_square_z(1 + excess, freedom * dimensions), variances


def _effective_dimensions(features: np.ndarray) -> np.ndarray:
    """Return tr(Σ)² / tr(Σ²) of each view, from the products of distinct trials."""
    n_trials, n_views, size = features.shape
    if n_trials < 4:
        return np.full(n_views, float(size))
    centred = (features - features.mean(axis=0)).transpose(1, 0, 2)
    grams = centred @ centred.mT
    variances = np.einsum("vnn->v", grams) / (n_trials - 1)
    # Centre without the diagonal, and so without bias (Székely and Rizzo, 2014).
    distinct = 1 - np.eye(n_trials)
    grams = grams * distinct
    rows = grams.sum(axis=2, keepdims=True) / (n_trials - 2)
    grams = (grams - rows - rows.mT + rows.sum(axis=1, keepdims=True) / (n_trials - 1)) * distinct
    products = np.sum(grams**2, axis=(1, 2)) / (n_trials * (n_trials - 3))
    return np.clip(variances**2 / products.clip(min=1e-30), 1, size)


def _strongest(weights: np.ndarray) -> np.ndarray:
    """Return the weights with zeros for the weakest."""
    ordered = np.sort(weights)[::-1]
    last = np.searchsorted(ordered.cumsum(), _KEPT_WEIGHT * ordered.sum())
    return np.where(weights >= ordered[last], weights, 0)
