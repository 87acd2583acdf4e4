"""A switch's scores.csv, and its rows pooled for the terminal and the report."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from spdlearn.results import by_subject
from spdlearn.switch import METRICS, Tested, minutes, score_outcomes, score_with_chance


def event_scores(tested: Sequence[Tested], *, model: str, fold: int, seed: int) -> pd.DataFrame:
    """Return a row for each session that has attempts. The false rate of rest runs stands apart."""
    rows = []
    for (subject, session), own in by_session(tested).items():
        active = [one.outcome() for one in own if not one.run.is_rest]
        rest = [one.outcome() for one in own if one.run.is_rest]
        if active:
            switch = own[0].switch
            rows.append(
                {"subject": subject, "session": session, "model": model, "fold": fold, "seed": seed}
                | score_with_chance(active, seed)
                | {
                    "rest_fp_per_min": score_outcomes(rest)["fp_per_min"] if rest else np.nan,
                    "rest_minutes": minutes(rest),
                    "threshold": switch.threshold_,
                    "dwell_s": switch.dwell_,
                    "align": "recenter" if switch.recenter else "none",
                }
            )
    return pd.DataFrame(rows)


def by_session(tested: Sequence[Tested]) -> dict[tuple[str, str], list[Tested]]:
    sessions = defaultdict(list)
    for one in tested:
        sessions[one.run.session].append(one)
    return sessions


def event_summary(scores: pd.DataFrame) -> pd.DataFrame:
    """Return each model's scores over each subject's folds, and their chance levels."""
    rows = []
    for subject, own in by_subject(scores):
        for model, folds in own.groupby("model", sort=False):
            pooled, chance = pool(folds), pool(folds, "chance_")
            row: dict[str, object] = {"subject": subject, "model": model}
            for name in METRICS:
                row[name] = pooled[name]
                if name in ("ppv", "tpr", "fp_per_min"):
                    row[f"chance_{name}"] = chance[name]
            row["tp"] = round(pooled["tp"])
            row["rest_fp_per_min"] = _mean(folds["rest_fp_per_min"], folds["rest_minutes"])
            rows.append(row)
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
