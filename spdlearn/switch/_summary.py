"""Pool the rows of a switch's scores.csv, for the terminal and the report."""

import numpy as np
import pandas as pd

from spdlearn.evaluation._protocols import POOLED, ordered
from spdlearn.switch._scores import METRICS


def summary_table(scores: pd.DataFrame) -> pd.DataFrame:
    """Return each model's scores over each subject's folds, above a row of their chance levels."""
    subjects = {name: scores["subject"] == name for name in ordered(scores["subject"])}
    if len(subjects) > 1:
        subjects[POOLED] = scores["subject"].notna()
    rows = []
    for subject, own in subjects.items():
        for model, folds in scores[own].groupby("model", sort=False):
            rest = _mean(folds["rest_fp_per_min"], folds["rest_minutes"])
            rows += [
                {"subject": subject, "model": model, **pool(folds), "rest_fp_per_min": rest},
                {"subject": subject, "model": "(its chance)", **pool(folds, "chance_")},
            ]
    table = pd.DataFrame(rows)
    return table if scores["rest_minutes"].any() else table.drop(columns="rest_fp_per_min")


def pool(scores: pd.DataFrame, prefix: str = "") -> dict[str, float]:
    """Return `METRICS` as if all these rows were one recording."""
    true = scores[f"{prefix}tp"]
    weights = {
        "ppv": scores["n_triggers"],
        "tpr": scores["n_attempts"],
        "fp_per_min": scores["minutes"],
        "latency_s": true,
    }
    return {
        name: _mean(scores[prefix + name], weights[name]) if name in weights else float(true.sum())
        for name in METRICS
    }


def _mean(values: pd.Series, weights: pd.Series) -> float:
    return float((values * weights).sum() / weights.sum()) if weights.any() else np.nan
