"""The tables of predictions and of scores."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spdlearn.data import Trials


def prediction_table(
    trials: Trials,
    index: np.ndarray,
    predicted: np.ndarray,
    probabilities: np.ndarray | None,
    classes: Sequence[str],
    *,
    fold: int,
) -> pd.DataFrame:
    """A row for each of the indexed trials. `trial` counts through all the trials, from 0."""
    table = pd.DataFrame(
        {
            "subject": trials.subject[index],
            "session": trials.session[index],
            "run": trials.run[index],
            "fold": fold,
            "trial": index,
            "onset_s": trials.onset[index],
            "label": trials.y[index],
            "predicted": predicted,
        }
    )
    if probabilities is not None:
        table[[f"p_{name}" for name in classes]] = probabilities
    return table


def score_table(predictions: pd.DataFrame, *, model: str, seed: int, align: str) -> pd.DataFrame:
    """A row for each subject, session and fold.

    `chance` is the accuracy of always naming the session's most frequent class.
    """
    rows = []
    for (subject, session), whole in predictions.groupby(["subject", "session"], sort=False):
        chance = whole["label"].value_counts(normalize=True).max()
        for fold, part in whole.groupby("fold"):
            correct = part["label"] == part["predicted"]
            rows.append(
                {
                    "subject": subject,
                    "session": session,
                    "model": model,
                    "fold": fold,
                    "seed": seed,
                    "accuracy": correct.mean(),
                    "balanced_accuracy": correct.groupby(part["label"]).mean().mean(),
                    "chance": chance,
                    "n_trials": len(part),
                    "align": align,
                    "auc": area_under_curve(part),
                }
            )
    return pd.DataFrame(rows)


def area_under_curve(predictions: pd.DataFrame) -> float:
    """The area under the ROC curve: each class against the rest, averaged over the classes.

    It is NaN for trials of one class, and for a decoder that gives no probabilities.
    """
    areas = []
    for name in predictions["label"].unique():
        member = (predictions["label"] == name).to_numpy()
        if f"p_{name}" not in predictions or member.all():
            return np.nan
        ranks = predictions[f"p_{name}"].rank().to_numpy()
        areas.append((ranks[member].mean() - (member.sum() + 1) / 2) / (~member).sum())
    return float(np.mean(areas))
