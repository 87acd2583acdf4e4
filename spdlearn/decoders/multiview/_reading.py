"""What a fitted multi-view decoder says of itself: its table of views, and those that matter."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spdlearn.decoders.multiview._family import Family, Readout

_MOST = 4  # leading views
_MATTERS = 0.2  # of all the weight, for a kind; of its kind's heaviest, for a view


def view_table(
    families: Sequence[Family], readouts: Sequence[Readout], shares: np.ndarray, start: float
) -> pd.DataFrame:
    """Return a row for each view, the heaviest first. `start` is the first sample's time."""
    tables = []
    for index, (family, readout, share) in enumerate(zip(families, readouts, shares, strict=True)):
        edges = (family.views + np.array([0, 0, start, start])).round(4)
        table = pd.DataFrame(edges, columns=["low_hz", "high_hz", "start_s", "stop_s"])
        table.insert(0, "kind", family.kind)
        table["weight"] = share * _gathered(family.views, readout.weights / readout.weights.sum())
        table["evidence"], table["phase_locked"] = readout.evidence, family.phase_locked
        tables.append(table.assign(family=index, view=np.arange(len(table))))
    return pd.concat(tables).sort_values(["weight", "evidence"], ascending=False, ignore_index=True)


def _gathered(views: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Credit each view's weight to the heaviest view that it meets in both time and frequency.

    One effect shows in dozens of overlapping views. Left to share its weight, each would look
    slighter than an effect that happens to have a single view.
    """
    low, high, start, stop = views.T
    gathered, left = np.zeros(len(weights)), weights.copy()
    while left.any():
        best = left.argmax()
        meets = (low < high[best] + 1e-9) & (high > low[best] - 1e-9)
        meets &= (start < stop[best]) & (stop > start[best])
        meets[best] = True
        gathered[best], left[meets] = left[meets].sum(), 0
    return gathered


def leading_views(table: pd.DataFrame) -> pd.DataFrame:
    """Return the heaviest views of each kind that matters, in order of weight."""
    totals = table.groupby("kind")["weight"].transform("sum")
    heaviest = table.groupby("kind")["weight"].transform("max")
    left = table[(totals >= _MATTERS) & (table["weight"] >= _MATTERS * heaviest)]
    # Each kind's heaviest view comes before any kind's second.
    rank = left.groupby("kind").cumcount()
    return left.loc[rank.sort_values(kind="stable").index[:_MOST]].sort_index()


def band_taps(low: float, high: float, sfreq: float, n_times: int) -> np.ndarray:
    """Return a zero-phase filter with half its power at a view's edges, if a trial can hold it."""
    centre, width = (0, 2 * high) if low == 0 else ((low + high) / 2, high - low)
    spread = np.sqrt(np.log(2)) / (np.pi * width)  # seconds
    reach = min(round(3 * spread * sfreq), (n_times - 1) // 4)
    times = np.arange(-reach, reach + 1) / sfreq
    wave = np.cos(2 * np.pi * centre * times)
    taps = np.exp(-0.5 * (times / spread) ** 2) * wave
    return taps / (taps @ wave)
