"""A decoder's spatial filters, their patterns on the scalp, and their spectra in each class."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import orth
from scipy.signal import fftconvolve, welch

from spdlearn._base import InputError
from spdlearn.data import are_covariances
from spdlearn.decoders import FilterBank
from spdlearn.interpret._banks import banks_of, estimator_of, input_map, rate_of
from spdlearn.interpret._response import gain
from spdlearn.interpret._rotation import diagonalise

_CHUNK = 128  # trials at a time


@dataclass(frozen=True)
class Components:
    """A decoder's spatial filters and their patterns, as `find_components` returns them.

    Parameters
    ----------
    filters : array, shape (channels, components)
        How each component is read out of the sensors. The columns have unit length.
    patterns : array, shape (channels, components)
        How each appears at the sensors. Only these locate it.
    temporal : array, shape (components,)
        The index of the temporal filter that each one follows.
    separation : array, shape (components,)
        The share of the variance of its log power, over the trials, that the classes explain (η²).
    covariance : array, shape (channels, channels)
        The trials' mean covariance, before any filter of the decoder.
    classes : array, shape (classes,)
        The labels, in the order of `spectra`.
    frequencies : array, shape (frequencies,), or None
        In Hz. This and the next two are None for covariances, and without a sampling rate.
    spectra : array, shape (components, classes, frequencies), or None
        After the temporal filter, in 1/Hz: each component has a mean power of 1.
    rhythms : array, shape (components,), or None
        The frequency in Hz at which each component's class spectra lie furthest apart.
    """

    filters: np.ndarray
    patterns: np.ndarray
    temporal: np.ndarray
    separation: np.ndarray
    covariance: np.ndarray
    classes: np.ndarray
    frequencies: np.ndarray | None = None
    spectra: np.ndarray | None = None
    rhythms: np.ndarray | None = None


def find_components(
    decoder: Any,
    X: ArrayLike,
    y: ArrayLike,
    *,
    sfreq: float | None = None,
    rotate: bool = True,
    whiteners: Sequence[np.ndarray] | None = None,
) -> Components:
    """Read a fitted decoder's spatial filters W against the trials that it was trained on.

    The patterns are A = Σ W (Wᵀ Σ W)⁻¹, where Σ is the trials' mean covariance after the temporal
    filter (Haufe et al., 2014). An SPD network learns only the span of W. So within it, the class
    means are diagonalised jointly; the components are then ordered by `separation`, and signed so
    that the largest entry of each pattern is positive.

    Parameters
    ----------
    decoder : estimator or TrainedDecoder
        A fitted estimator of `spdlearn.decoders`, or what `load_decoder` returns.
    X : array, shape (trials, channels, samples) or (trials, channels, channels)
        Its training trials, or their covariances.
    y : array, shape (trials,)
        Their labels.
    sfreq : float, optional
        The sampling rate in Hz, if the decoder does not know it.
    rotate : bool
        False keeps the columns of W as they were learned, in their order, length and sign.
    whiteners : sequence of arrays, shape (channels, channels), optional
        If the decoder was trained on re-centred trials, each trial's matrix. `X` stays as it was
        recorded, and the result is in the sensors' space. A saved model of `align=recenter` needs
        none: it takes `X` as one session.

    Returns
    -------
    Components

    Examples
    --------
    >>> import numpy as np
    >>> from spdlearn.decoders import CSPLDA
    >>> from spdlearn.interpret import find_components
    >>> X, y = np.random.default_rng(0).normal(size=(40, 4, 100)), np.arange(40) % 2
    >>> X[y == 1, 2] *= 2
    >>> found = find_components(CSPLDA().fit(X, y), X, y)
    >>> print(found.patterns[:, 0].argmax())  # the channel that differs
    2
    """
    trials, labels = estimator_of(decoder)._check_training(X, y)
    classes, codes = np.unique(labels, return_inverse=True)
    banks = banks_of(decoder)
    estimator_of(decoder)._check_channels(trials)
    if len(classes) < 2:
        raise InputError(f"Components need two classes or more, but found {classes.tolist()}.")
    if whiteners is not None and len(whiteners) != len(trials):
        raise InputError(f"There are {len(trials)} trials, but {len(whiteners)} whiteners.")
    if whiteners is None and (matrix := input_map(decoder, trials)) is not None:
        whiteners = [matrix] * len(trials)
    given = _Trials(trials, codes, whiteners, are_covariances(trials))
    rate = None if given.is_covariance else rate_of(decoder, sfreq)

    parts = [_read_bank(given, bank, rate, rotate) for bank in banks]
    found = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    found["temporal"] = np.repeat(range(len(parts)), [len(part["filters"]) for part in parts])
    if rotate:
        order = np.argsort(-found["separation"], kind="stable")
        found = {key: values[order] for key, values in found.items()}
    found["filters"], found["patterns"] = found["filters"].T, found["patterns"].T
    if rate is not None:
        found["frequencies"] = _frequencies(rate)
        found["rhythms"] = found["frequencies"][np.ptp(found["spectra"], axis=1).argmax(axis=1)]
    return Components(covariance=given.covariance(), classes=classes, **found)


@dataclass(frozen=True)
class _Trials:
    X: np.ndarray
    codes: np.ndarray
    whiteners: Sequence[np.ndarray] | None
    is_covariance: bool

    def filters(self, spatial: np.ndarray) -> np.ndarray:
        """Return the filters that act on each trial as it was recorded, (trials, channels, k)."""
        if self.whiteners is None:
            return np.broadcast_to(spatial, (len(self.X), *spatial.shape))
        return np.stack([whitener.T @ spatial for whitener in self.whiteners])

    def signals(self, filters: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield centred trials and their components, a few at a time to spare memory."""
        for start in range(0, len(self.X), _CHUNK):
            trials = self.X[start : start + _CHUNK]
            trials = trials - trials.mean(axis=-1, keepdims=True)
            yield trials, filters[start : start + _CHUNK].swapaxes(1, 2) @ trials

    def covariance(self) -> np.ndarray:
        if self.is_covariance:
            return self.X.mean(axis=0)
        return np.atleast_2d(sum(np.cov(trial) for trial in self.X)) / len(self.X)

    def class_means(self, values: np.ndarray) -> np.ndarray:
        return np.stack([values[self.codes == code].mean(axis=0) for code in np.unique(self.codes)])


def _read_bank(
    trials: _Trials, bank: FilterBank, sfreq: float | None, rotate: bool
) -> dict[str, np.ndarray]:
    """Return the fields of `Components` for one temporal filter, with components on axis 0."""
    # For each trial: W, Σ W and Wᵀ Σ W. The components are the columns of W @ basis.
    filters = trials.filters(orth(bank.spatial) if rotate else bank.spatial)
    cross = _cross_covariances(trials, filters, bank.taps)
    inner = filters.swapaxes(1, 2) @ cross
    total = inner.mean(axis=0)
    basis = np.eye(len(total))
    if rotate:
        basis = diagonalise(trials.class_means(inner), total)
        fields = cross.mean(axis=0) @ basis
        largest = fields[np.abs(fields).argmax(axis=0), range(fields.shape[1])]
        # Each filter gets unit length, and each pattern a positive peak.
        basis *= np.sign(largest) / np.linalg.norm(filters.mean(axis=0) @ basis, axis=0)
    patterns = cross.mean(axis=0) @ basis @ np.linalg.pinv(basis.T @ total @ basis, hermitian=True)
    power = np.einsum("jk,njk->nk", basis, inner @ basis)  # (trials, components)
    found = {
        "filters": (filters.mean(axis=0) @ basis).T,
        "patterns": patterns.T,
        "separation": _separation(trials, power),
    }
    if sfreq is not None:
        found["spectra"] = _spectra(trials, filters @ basis, bank.taps, sfreq)
    return found


def _cross_covariances(trials: _Trials, filters: np.ndarray, taps: np.ndarray | None) -> np.ndarray:
    """Return Σ W for each trial, up to a factor, with Σ its covariance after the temporal filter.

    (h ∗ X)(h ∗ WᵀX)ᵀ = X (r ∗ WᵀX)ᵀ for the autocorrelation r of h, which filters k signals only.
    """
    if trials.is_covariance:
        return trials.X @ filters
    chunks = []
    for sensors, signals in trials.signals(filters):
        if taps is not None:
            autocorrelation = np.correlate(taps, taps, "full")
            signals = fftconvolve(signals, autocorrelation[None, None], "same", axes=-1)
        chunks.append(sensors @ signals.swapaxes(1, 2))
    return np.concatenate(chunks)


def _separation(trials: _Trials, power: np.ndarray) -> np.ndarray:
    """η² of the log power, (trials, k): unlike a ratio of means, one artefact cannot win it."""
    level = np.log(power.clip(1e-12 * power.mean(axis=0) + np.finfo(float).tiny))
    explained, total = trials.class_means(level)[trials.codes].var(axis=0), level.var(axis=0)
    return np.divide(explained, total, out=np.zeros_like(total), where=total > 1e-12)


def _frequencies(sfreq: float) -> np.ndarray:
    return np.fft.rfftfreq(2 * round(sfreq), 1 / sfreq)


def _spectra(
    trials: _Trials, filters: np.ndarray, taps: np.ndarray | None, sfreq: float
) -> np.ndarray:
    """Return Welch's spectra from windows of 1 s, every 0.5 Hz: (k, classes, frequencies)."""
    frequencies, length = _frequencies(sfreq), min(round(sfreq), trials.X.shape[-1])
    chunks = [
        welch(signals, sfreq, nperseg=length, nfft=2 * round(sfreq))[1]
        for _, signals in trials.signals(filters)
    ]
    power = np.concatenate(chunks)
    if taps is not None:
        power *= gain(taps, frequencies, sfreq) ** 2
    total = power.mean(axis=0).sum(axis=-1, keepdims=True) * frequencies[1]
    return (trials.class_means(power) / np.where(total > 0, total, 1)).swapaxes(0, 1)
