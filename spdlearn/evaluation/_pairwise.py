"""The paper's score, the mean accuracy over pairs of classes, and its gain over the sensors."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from spdlearn.evaluation._statistics import ALPHA, CROSSED_VARIANCE, paired_test
from spdlearn.results import by_subject

if TYPE_CHECKING:
    from spdlearn.source import SourceClassifier


class Gain(NamedTuple):
    """Mean pairwise accuracies, their difference, and its 95% interval. All are fractions."""

    accuracy: float
    sensors: float
    gain: float
    low: float
    high: float


def pair_outcomes(estimator: "SourceClassifier", X: np.ndarray, y: np.ndarray) -> pd.DataFrame:
    """Return a row for each trial and each pair of classes that holds its class.

    Returns:
        The columns trial (an index into `X`), label, first, second, correct (whether the pair's
        SVM took the trial for its class) and windows_correct (the share of its windows).
    """
    decisions, pairs = estimator._window_decisions(X), estimator.classes_[estimator.pairs_]
    trial, pair, is_second = np.nonzero(y[:, None, None] == pairs)
    windows = decisions[trial, :, pair]
    return pd.DataFrame(
        {
            "trial": trial,
            "label": y[trial],
            "first": pairs[pair, 0],
            "second": pairs[pair, 1],
            "correct": (windows.mean(axis=1) > 0) == is_second,
            "windows_correct": ((windows > 0) == is_second[:, None]).mean(axis=1),
        }
    )


def gain_over_sensors(outcomes: pd.DataFrame) -> Gain:
    """Compare `windows_correct` with `sensors_windows_correct` in rows of pair_predictions.csv.

    Each class weighs the same. The interval is Student's, for paired differences. Its unit is the
    subject where there are several. Otherwise it is the trial, within its class, since a trial's
    windows and pairs are not independent of each other. Where those units lie in different folds,
    each has trained the models that test the others, and the interval is √2 times as wide.
    """
    folds = outcomes.get("fold", pd.Series(0, outcomes.index))
    if outcomes["subject"].nunique() > 1:
        each = pd.DataFrame(gain_over_sensors(rows) for _, rows in outcomes.groupby("subject"))
        a_fold_each = folds.groupby(outcomes["subject"]).nunique().max() == 1
        crossed = a_fold_each and folds.nunique() > 1
        test = paired_test(each["accuracy"], each["sensors"], crossed=crossed)
        accuracy, sensors = each[["accuracy", "sensors"]].mean()
        return Gain(accuracy, sensors, test.difference, test.low, test.high)
    columns = ["windows_correct", "sensors_windows_correct"]
    trials = outcomes.groupby(["label", "trial"])[columns].mean()
    accuracy, sensors = trials.groupby("label").mean().mean()
    differences = (trials[columns[0]] - trials[columns[1]]).groupby("label")
    variance = (differences.sem() ** 2).sum(skipna=False) / differences.ngroups**2
    if folds.nunique() > 1:
        variance *= CROSSED_VARIANCE
    margin = np.sqrt(variance) * stats.t.ppf(1 - ALPHA / 2, len(trials) - differences.ngroups)
    gain = accuracy - sensors
    return Gain(accuracy, sensors, gain, gain - margin, gain + margin)


def gain_table(outcomes: pd.DataFrame) -> pd.DataFrame:
    """Return each subject's `Gain`, and that of all if there are several."""
    return pd.DataFrame(
        {"subject": name} | gain_over_sensors(own)._asdict() for name, own in by_subject(outcomes)
    )


def gain_summary(gains: pd.DataFrame) -> pd.DataFrame:
    """Return `gain_table` as people read it."""
    signed = gains[["gain", "low", "high"]].map(lambda rate: f"{100 * rate:+.1f}")
    shown = {
        "Subject": gains["subject"],
        "Accuracy (%)": gains["accuracy"].map(lambda rate: f"{100 * rate:.1f}"),
        "Sensors (%)": gains["sensors"].map(lambda rate: f"{100 * rate:.1f}"),
        "Gain (points)": signed["gain"],
        "95% interval": (signed["low"] + " to " + signed["high"]).where(gains["low"].notna(), "–"),
    }
    return pd.DataFrame(shown)


def pair_table(outcomes: pd.DataFrame, *, by: list[str]) -> pd.DataFrame:
    """Return each pair's accuracy within the columns `by`, as the mean of its two classes'."""
    keys = [*by, "first", "second"]
    names = {"correct": "accuracy", "windows_correct": "window_accuracy"}
    names |= {f"sensors_{old}": f"sensors_{new}" for old, new in names.items()}
    rates = outcomes.groupby([*keys, "label"])[list(names)].mean().groupby(keys).mean()
    return rates.rename(columns=names).assign(n_trials=outcomes.groupby(keys).size()).reset_index()
