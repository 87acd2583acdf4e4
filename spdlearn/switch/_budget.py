"""Choose the threshold that meets a budget of false triggers, from the calibration alone."""

import warnings
from collections.abc import Callable

import numpy as np

from spdlearn._base import DataWarning, InputError
from spdlearn.switch._calibration import MIN_WINDOWS, Calibration
from spdlearn.switch._trigger import Trigger
from spdlearn.switch._trigger_scores import latencies

_N_FOLDS = 5
_RESOLUTION = 0.05  # of the thresholds that are tried


def held_out_scores(
    calibration: Calibration,
    fit_and_score: Callable[[np.ndarray, np.ndarray], np.ndarray],
    gap: float,
) -> np.ndarray:
    """Score each fifth of the calibration by a rule fitted on what lies `gap` seconds from it.

    A rule's scores on its own training windows would promise too few false triggers.
    """
    times, scores = calibration.time_s, []
    for test in np.array_split(np.arange(len(times)), _N_FOLDS):
        train = (times <= times[test[0]] - gap) | (times >= times[test[-1]] + gap)
        if min(calibration.specific[train].sum(), calibration.other[train].sum()) < MIN_WINDOWS:
            raise InputError(
                "`model.max_fp_per_min` needs attempts and rest all through the calibration, to "
                "hold some out. Record more of both, or set `model.threshold` instead."
            )
        scores.append(fit_and_score(train, test))
    return np.concatenate(scores)


def choose_threshold(
    calibration: Calibration,
    scores: np.ndarray,
    make_trigger: Callable[[], Trigger],
    step: float,
    budget: float,
) -> float:
    """Return the threshold that answers the most attempts within `budget` false triggers a minute.

    The search comes down from above and stops at the first threshold that exceeds the budget,
    since a far too low one never re-arms, and so seems to have no false triggers. One more false
    trigger is counted than was seen: the lowest threshold that passes does so partly by luck.
    """
    minutes = len(scores) * step / 60
    allowed = budget * minutes - 1
    if allowed < 0:
        warnings.warn(
            f"{minutes:.1f} min of calibration cannot vouch for {budget:g} false triggers a "
            f"minute: the threshold only had none there. Record {1 / budget:.3g} min or more.",
            DataWarning,
            stacklevel=2,
        )
    breaks = np.flatnonzero(np.diff(calibration.time_s) > 1.5 * step) + 1
    finite = scores[np.isfinite(scores)]
    top, bottom = finite.max(initial=0), finite.min(initial=0)
    best, most = top, 0
    for threshold in np.linspace(top, bottom, min(int((top - bottom) / _RESOLUTION), 400) + 2):
        fired = [make_trigger().push(part)[0] for part in np.split(scores - threshold, breaks)]
        false = np.isnan(latencies(calibration.time_s[np.concatenate(fired)], calibration.attempts))
        if false.sum() > max(allowed, 0):
            break
        if (true := int((~false).sum())) > most:
            best, most = threshold, true
    if not most:
        warnings.warn(
            f"Within {budget:g} false triggers a minute, the switch answers none of the "
            "calibration's attempts. Raise `model.max_fp_per_min`, or calibrate again.",
            DataWarning,
            stacklevel=2,
        )
    return float(best)
