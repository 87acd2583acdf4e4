"""The simulator's time courses: background, rhythms, attempts and artefacts."""

import mne
import numpy as np
from scipy import fft

from spdlearn.data.simulation._head import ORIGIN

_LEAD_IN = 4.0  # seconds of rest at each end of a run
_SENSOR_NOISE = 1e-6  # volts RMS
_EYES = np.array([0.0, 0.10, 0.0])


def draw_attempts(
    n: int, rng: np.random.Generator, *, self_paced: bool
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the onsets and durations of `n` attempts, and the length of their run, in seconds."""
    if self_paced:
        durations, pauses = rng.uniform(2, 8, n), rng.uniform(4, 12, n)
    else:
        durations, pauses = np.full(n, 4.0), rng.uniform(3, 4, n)
    ends = _LEAD_IN + np.cumsum(durations + pauses)
    return ends - durations - pauses, durations, float(ends[-1]) + _LEAD_IN


def plateau(times: np.ndarray, onset: float, duration: float, ramp: float) -> np.ndarray:
    """Return 1 during an event and 0 outside, rising after its onset and falling after its end."""
    return np.clip(np.minimum(times - onset, onset + duration + ramp - times) / ramp, 0, 1)


def pink_noise(shape: tuple[int, int], rate: float, rng: np.random.Generator) -> np.ndarray:
    """Return rows of unit variance whose power falls as 1/f above 1 Hz."""
    frequencies = _frequencies(shape[1], rate)
    return _coloured(shape, np.maximum(frequencies, 1) ** -0.5, rng)


def with_noise(
    data: np.ndarray, mixing: np.ndarray, rate: float, rng: np.random.Generator
) -> np.ndarray:
    """Return (channels, samples) with the brain's background and the electrodes' noise added."""
    data = data + mixing @ pink_noise((len(data), data.shape[1]), rate, rng)
    return data + _SENSOR_NOISE * rng.standard_normal(data.shape)


def rhythms(
    shape: tuple[int, int], rate: float, peak: float, rng: np.random.Generator
) -> np.ndarray:
    """Return rows of unit variance that wax and wane: a Gaussian spectrum, 1 Hz either side."""
    frequencies = _frequencies(shape[1], rate)
    return _coloured(shape, np.exp(-((frequencies - peak) ** 2) / 4), rng)


def add_blinks(
    data: np.ndarray, info: mne.Info, per_minute: float, size: float, rng: np.random.Generator
) -> list[tuple[str, float, float]]:
    """Add bumps of 0.3 s that peak at `size` at the electrode nearest the eyes. List them."""
    rate = info["sfreq"]
    bump = np.hanning(round(0.3 * rate))
    blink = size * np.outer(_falloff(info, _EYES, 0.05), bump)
    starts = _draw_starts(data.shape[1], len(bump), rate, per_minute, rng)
    for start in starts:
        data[:, start : start + len(bump)] += blink
    return [("blink", start / rate, len(bump) / rate) for start in starts]


def add_muscle(
    data: np.ndarray, info: mne.Info, per_minute: float, size: float, rng: np.random.Generator
) -> list[tuple[str, float, float]]:
    """Add bursts of 1 to 3 s, broadband from about 20 Hz, with an RMS of `size`. List them.

    Each burst comes from its own point on the rim of the cap: the jaw, the brow or the neck.
    """
    rate = info["sfreq"]
    bursts = []
    for start in _draw_starts(data.shape[1], round(3 * rate), rate, per_minute, rng):
        n = round(rng.uniform(1, 3) * rate)
        angle = rng.uniform(0, 2 * np.pi)
        muscle = ORIGIN + 0.09 * np.array([np.cos(angle), np.sin(angle), 0])
        ratio = (_frequencies(n, rate) / 20) ** 2
        activity = _coloured((1, n), ratio / np.hypot(1, ratio), rng)
        envelope = plateau(np.arange(n) / rate, 0, n / rate - 0.1, 0.1)
        data[:, start : start + n] += size * np.outer(
            _falloff(info, muscle, 0.025), activity * envelope
        )
        bursts.append(("muscle", start / rate, n / rate))
    return bursts


def _frequencies(n_times: int, rate: float) -> np.ndarray:
    return fft.rfftfreq(fft.next_fast_len(n_times, real=True), 1 / rate)


def _coloured(shape: tuple[int, int], gain: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return Gaussian noise of unit variance, with this amplitude at each of `_frequencies`."""
    n = fft.next_fast_len(shape[1], real=True)
    spectrum = rng.standard_normal((shape[0], 2 * len(gain))).view(complex)
    spectrum *= gain * n / (2 * np.linalg.norm(gain))
    return fft.irfft(spectrum, n)[:, : shape[1]]


def _falloff(info: mne.Info, point: np.ndarray, length: float) -> np.ndarray:
    """Return a topography that is 1 at the electrode nearest to a point, and decays from there."""
    distances = np.linalg.norm([channel["loc"][:3] - point for channel in info["chs"]], axis=1)
    return np.exp((distances.min() - distances) / length)


def _draw_starts(
    n_times: int, length: int, rate: float, per_minute: float, rng: np.random.Generator
) -> list[int]:
    count = round(per_minute * n_times / rate / 60) if n_times > length else 0
    return sorted(int(rng.integers(n_times - length)) for _ in range(count))
