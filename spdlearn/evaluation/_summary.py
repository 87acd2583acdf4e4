"""The table of summary.csv: each subject's score, its interval, and whether it beats chance."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from spdlearn._base import ordered
from spdlearn.evaluation._chance import CROSS_VALIDATED, Outcomes
from spdlearn.evaluation._scores import area_under_curve
from spdlearn.evaluation._statistics import ALPHA
from spdlearn.results import POOLED

_UNEQUAL = 1.5  # the largest class over the smallest, from which plain accuracy misleads


def subject_summary(
    predictions: pd.DataFrame, protocol: str | None, shuffles: pd.DataFrame | None = None
) -> pd.DataFrame:
    """A row for each subject, from all of their test trials.

    `protocol` is None for the predictions of a saved model. `shuffles`, the table of
    permutations.csv, gives the p-values if there is one.
    """
    balanced = has_unequal_classes(predictions)
    # A model that never saw the subject's labels is tested by them as by new trials.
    inflation = 1.0 if protocol in (None, "cross_subject") else CROSS_VALIDATED
    rows = []
    for subject, own in _by(predictions, "subject"):
        row, outcomes = {"subject": subject, **rates(own)}, Outcomes(own, inflation)
        row["metric"] = "balanced_accuracy" if balanced else "accuracy"
        row["low"], row["high"] = outcomes.interval(balanced=balanced)
        row["p_uncorrected"], row["permutations"] = outcomes.p_value(), 0
        if shuffles is not None and len(shuffles) and row["n_classes"] > 1:
            null = shuffles["balanced_accuracy"][shuffles["subject"] == subject]
            as_good = np.sum(~(null < row["balanced_accuracy"] - 1e-12))  # NaN counts against it
            row["p_uncorrected"], row["permutations"] = (1 + as_good) / (1 + len(null)), len(null)
        rows.append(row)
    table = pd.DataFrame(rows)
    tested = table["p_uncorrected"].dropna()
    table["p_value"] = pd.Series(stats.false_discovery_control(tested), tested.index, dtype=float)
    table["above_chance"] = table["p_value"] <= ALPHA + 1e-12
    return table.assign(protocol=protocol or "saved_model")


def rates(predictions: pd.DataFrame) -> dict[str, Any]:
    """The scores of these trials taken together.

    The AUC is the folds' mean, weighted by their trials: two models' probabilities do not compare.
    """
    labels = predictions["label"].to_numpy(str)
    correct = labels == predictions["predicted"].to_numpy(str)
    _, codes, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    areas = np.full(len(labels), np.nan)
    if any(column.startswith("p_") for column in predictions.columns):
        for rows in predictions.groupby(["session", "fold"]).indices.values():
            areas[rows] = area_under_curve(predictions.iloc[rows])
    return {
        "n_trials": len(labels),
        "n_classes": len(sizes),
        "accuracy": correct.mean(),
        "chance": sizes.max() / len(labels),
        "balanced_accuracy": np.mean(np.bincount(codes, correct) / sizes),
        "auc": np.nanmean(areas) if np.isfinite(areas).any() else np.nan,
    }


def has_unequal_classes(predictions: pd.DataFrame) -> bool:
    """Whether any subject has so many more trials of one class that plain accuracy misleads."""
    sizes = predictions.groupby(["subject", "label"]).size().groupby("subject")
    return bool((sizes.max() >= _UNEQUAL * sizes.min()).any())


def session_table(predictions: pd.DataFrame) -> pd.DataFrame:
    """What the terminal shows: each session, each subject of several, and the subjects' mean."""
    rows, subjects = [], []
    for subject, own in _by(predictions, "subject"):
        for session, part in _by(own, "session"):
            rows.append({"subject": subject, "session": session, **rates(part)})
        if own["session"].nunique() > 1:
            rows.append({"subject": subject, "session": POOLED, **rates(own)})
        subjects.append(rows[-1])
    if len(subjects) > 1:
        mean = pd.DataFrame(subjects).mean(numeric_only=True).to_dict()
        rows.append(mean | {"subject": "mean", "session": "", "n_trials": len(predictions)})
    scores = ["accuracy", "balanced_accuracy", "auc", "chance"]
    if has_unequal_classes(predictions):
        scores = ["balanced_accuracy", "auc", "accuracy", "chance"]
    table = pd.DataFrame(rows).rename(columns={"n_trials": "trials"})
    return table[["subject", "session", "trials", *scores]]


def _by(table: pd.DataFrame, column: str) -> Iterator[tuple[str, pd.DataFrame]]:
    rows = table.groupby(column).indices
    return ((name, table.iloc[rows[name]]) for name in ordered(rows))
