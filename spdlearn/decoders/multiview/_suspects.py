"""The views that may hold the eyes or the response to the cue, in a table such as `views_`."""

import numpy as np
import pandas as pd

from spdlearn.decoders.multiview._words import peak_time

SLOW_HZ = 7.0  # blinks and saccades reach well into the theta band
EARLY_S = 1.0  # after the cue
SUSPECT_SHARE = 0.2  # of all the weight, from which a suspect matters
_SUSTAINED = 2.0  # seconds
_ROUNDING = 0.01  # seconds, of edges that lie on samples


def is_sustained(views: pd.DataFrame) -> bool:
    """Whether the trials outlast the response to the cue. Those of a P300 are cut for it."""
    return bool(views["stop_s"].max() >= _SUSTAINED - _ROUNDING)


def is_slow(views: pd.DataFrame) -> np.ndarray:
    centres = (views["low_hz"] + views["high_hz"]) / 2
    return ((views["kind"] != "steady_state") & (centres < SLOW_HZ)).to_numpy()


def is_early(views: pd.DataFrame) -> np.ndarray:
    """Which end within the first second, or are evoked responses that peak there."""
    early = np.array(views["stop_s"] <= EARLY_S + _ROUNDING)
    for row in np.flatnonzero((views["kind"] == "evoked") & (views["weight"] > 0)):
        peak = peak_time(views, views.iloc[row])
        early[row] |= peak is not None and peak < EARLY_S
    return early & is_sustained(views)


def caution_of(views: pd.DataFrame) -> str:
    """Return what can be said without the patterns and a second evaluation, or ""."""
    share = views["weight"][is_slow(views) | is_early(views)].sum()
    if share < SUSPECT_SHARE or not is_sustained(views):
        return ""
    return (
        "It leans on slow waves or on the first second, which may be the eyes or the response to "
        "the cue. spdlearn.interpret.find_confounds checks that, as does task=report."
    )
