"""Channels that hold no usable signal."""

from collections.abc import Iterable

import numpy as np

_SATURATED = 0.01  # the share of samples that are stuck at a channel's lowest or highest value


def find_faults(blocks: Iterable[np.ndarray]) -> dict[str, np.ndarray]:
    """Return which channels are flat, saturated or not finite, from blocks (channels, samples)."""
    peaks, stuck, total, broken = [], [], 0, np.False_
    for block in blocks:
        finite = np.isfinite(block)
        broken = broken | ~finite.all(axis=1)
        sides = np.where(finite, np.stack([block, -block]), -np.inf)
        peaks.append(sides.max(axis=2))
        at_peak = (sides == peaks[-1][..., None]) & finite
        stuck.append((at_peak[..., 1:] & at_peak[..., :-1]).sum(axis=2))
        total += block.shape[1]
    peak = np.max(peaks, axis=0)
    clipped = np.sum(stuck, axis=(0, 1), where=peaks == peak)
    flat = peak[0] == -peak[1]
    return {
        "flat": flat,
        "saturated": ~flat & (clipped > _SATURATED * total),
        "NaN in places": broken,
    }
