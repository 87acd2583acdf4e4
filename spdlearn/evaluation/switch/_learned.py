"""Tables of what a fitted switch has learned, for the report to draw."""

import numpy as np
import pandas as pd

from spdlearn.switch import Run, Switch, TangentSwitch, label_windows


def band_table(switch: TangentSwitch) -> pd.DataFrame:
    """Return a row for the whole band, and one for each sub-band."""
    low, high = switch.bands_.T
    return pd.DataFrame(
        {
            "low_hz": low,
            "high_hz": high,
            "weight": switch.band_weights_,
            "separation": switch.separations_,
        }
    )


def pattern_table(switch: TangentSwitch) -> pd.DataFrame:
    """Return a row for each band, source and channel."""
    band, source, channel = np.indices(switch.patterns_.shape).reshape(3, -1)
    return pd.DataFrame(
        {
            "low_hz": switch.bands_[band, 0],
            "high_hz": switch.bands_[band, 1],
            "source": source + 1,
            "power_ratio": switch.power_ratios_[band, source],
            "channel": np.array(switch.ch_names_)[channel],
            "pattern": switch.patterns_.ravel(),
        }
    )


def cone_table(switch: Switch, run: Run) -> pd.DataFrame:
    """Return a run's covariances at the two channels whose power changes most in attempts."""
    windows = switch._windower(switch.levels_).push(switch._read(run.recording))
    used = np.flatnonzero(switch.filters_.any(axis=0))
    if windows is None or len(used) < 2:
        return pd.DataFrame()
    kinds = label_windows(windows.end, switch._length, run.attempts, switch.sfreq_)
    specific, other = (windows.covariances[kind & (windows.fault == "")] for kind in kinds)
    if not len(specific) or not len(other):
        return pd.DataFrame()
    during, between = (np.log(kind[:, used, used]) for kind in (specific, other))
    change = np.abs(np.median(during, axis=0) - np.median(between, axis=0))
    i, j = used[np.sort(np.argsort(change)[-2:])]
    both = np.concatenate([specific, other])
    return run.table(
        label=np.repeat(["specific", "other"], [len(specific), len(other)]),
        first=switch.ch_names_[i],
        second=switch.ch_names_[j],
        first_power=both[:, i, i],
        second_power=both[:, j, j],
        covariance=both[:, i, j],
    )[:: 1 + len(both) // 1000]
