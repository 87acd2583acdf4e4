"""Channels that hold no usable signal, in a stream's short blocks or in a whole recording."""

from collections.abc import Iterable

import numpy as np

MIN_BLOCK = 8  # samples: in fewer, chance alone would look like saturation
_HUGE = 1e30  # some drivers mark a lost sample with the largest float
_MISSING, _FLAT, _SATURATED = 1, 2, 3
FAULT_NAMES = {_MISSING: "missing or NaN samples", _FLAT: "flat signal", _SATURATED: "saturation"}


def fault_codes(blocks: np.ndarray, share: float = 0.5) -> np.ndarray:
    """Return a code for each of the blocks (..., samples), which is 0 where it is sound.

    A block is saturated when `share` of its samples equal its highest or its lowest. That needs no
    knowledge of the unit, or of the amplifier's range.
    """
    high, low = blocks.max(axis=-1), blocks.min(axis=-1)
    extreme = blocks == high[..., None]
    extreme |= blocks == low[..., None]
    too_many = max(share * blocks.shape[-1], MIN_BLOCK)
    codes = np.where(extreme.sum(axis=-1, dtype=np.int32) >= too_many, _SATURATED, 0)
    codes[high == low] = _FLAT
    codes[missing(high) | missing(low)] = _MISSING
    return codes


def missing(samples: np.ndarray) -> np.ndarray:
    """Return which samples stand for a lost one."""
    return ~(np.abs(samples) < _HUGE)


def find_faults(stretches: Iterable[np.ndarray]) -> dict[str, np.ndarray]:
    """Return which channels are flat, saturated or not finite, in stretches (channels, samples)."""
    codes = np.array([fault_codes(stretch, share=0.01) for stretch in stretches])
    return {
        "flat": (codes == _FLAT).all(axis=0),
        "saturated": (codes == _SATURATED).any(axis=0),
        "NaN in places": (codes == _MISSING).any(axis=0),
    }
