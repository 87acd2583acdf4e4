"""From a stream of samples to the covariances of its sliding windows, by a causal filter."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.signal import sosfilt

from spdlearn.data.preprocessing import BlockCutter, Blocks, name_channels

_LEVEL_RANGE = 100  # an amplitude this many times off the calibration's is not brain activity


class Windows(NamedTuple):
    """Sliding windows.

    Attributes:
        end: how many samples the stream held at the end of each.
        covariances: (windows, channels, channels), meaningless where there is a fault.
        fault: what is wrong with each, in words; "" for a sound one.
    """

    end: np.ndarray
    covariances: np.ndarray
    fault: np.ndarray


class Windower:
    """Filters a stream, and takes X Xᵀ / (T − 1) over its last `length` samples at every `hop`.

    Args:
        sos: the filter as second-order sections, or None. It starts anew after a fault.
        ignored: the indices of channels to take as zero.
        levels: each channel's usual power, from which a sound window is not far off.
    """

    def __init__(
        self,
        ch_names: Sequence[str],
        sos: np.ndarray | None,
        *,
        length: int,
        hop: int,
        ignored: Sequence[int] = (),
        levels: np.ndarray | None = None,
    ) -> None:
        self._cutter = BlockCutter(ch_names, hop, ignored=ignored)
        self._ch_names, self._sos, self._length, self._levels = ch_names, sos, length, levels
        self.hop, self.n_blocks = hop, -(-length // hop)  # the blocks that one window touches
        self._history = np.zeros((len(ch_names), self.n_blocks - 1, hop))
        self._offset = np.zeros((len(ch_names), 1))
        self._state = np.zeros((0 if sos is None else len(sos), len(ch_names), 2))

    def push(self, chunk: np.ndarray) -> Windows | None:
        """Add (channels, samples). Return None if that completes no window."""
        if (blocks := self._cutter.push(chunk)) is None:
            return None
        filtered = np.concatenate([self._history, *self._filter(blocks)], axis=1)
        self._history = filtered[:, len(blocks.end) :].copy()
        if not (full := blocks.end >= self._length).any():
            return None
        covariances = self._covariances(filtered.swapaxes(0, 1))
        fault = np.array(blocks.fault, dtype=object)
        fault[blocks.age >= self.n_blocks] = ""
        if self._levels is not None:
            self._check_levels(covariances.diagonal(axis1=1, axis2=2), self._levels, fault)
        first = int(full.argmax())
        return Windows(blocks.end[first:], covariances[first:], fault[first:])

    def _filter(self, blocks: Blocks) -> Iterator[np.ndarray]:
        """Yield each stretch of sound blocks filtered, and each stretch of the others as zeros."""
        sound = blocks.age > 0
        changes = np.flatnonzero(sound[1:] != sound[:-1]) + 1
        for start, stop in pairwise([0, *changes, len(sound)]):
            stretch = blocks.samples[:, start:stop]
            if not sound[start]:
                yield np.zeros_like(stretch)
            elif self._sos is None:
                yield stretch
            else:
                samples = stretch.reshape(len(stretch), -1)
                if blocks.age[start] == 1:
                    # Measured from its first sample, an amplifier's offset cannot ring the filter.
                    self._offset, self._state = samples[:, :1].copy(), np.zeros_like(self._state)
                samples, self._state = sosfilt(self._sos, samples - self._offset, zi=self._state)
                yield samples.reshape(stretch.shape)

    def _covariances(self, blocks: np.ndarray) -> np.ndarray:
        """Sum each window from the products of its blocks, which the windows around it share."""
        n_windows, hop = len(blocks) - self.n_blocks + 1, blocks.shape[2]
        products = blocks @ blocks.swapaxes(1, 2)
        if skipped := self.n_blocks * hop - self._length:
            oldest = blocks[:n_windows, :, skipped:]
            total = oldest @ oldest.swapaxes(1, 2)
        else:
            total = products[:n_windows].copy()
        for k in range(1, self.n_blocks):
            total += products[k : k + n_windows]
        return total / (self._length - 1)

    def _check_levels(self, power: np.ndarray, levels: np.ndarray, fault: np.ndarray) -> None:
        weak, loud = power < levels / _LEVEL_RANGE**2, power > levels * _LEVEL_RANGE**2
        if not (weak | loud).any():
            return
        for side, off in (("below", weak), ("above", loud)):
            for k in np.flatnonzero(off.any(axis=1) & (fault == "")):
                everywhere = off[k, levels > 0].all()
                fault[k] = (
                    f"an amplitude far {side} the calibration's in "
                    + name_channels(self._ch_names, off[k] | everywhere)
                    + " (another unit?)" * everywhere.item()
                )
