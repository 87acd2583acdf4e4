"""The trade-off between answered attempts and false triggers, and how sure it is."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.stats import binomtest, gamma

from spdlearn.switch import Tested, draw_shifts, minutes, score_outcomes

THRESHOLDS = np.linspace(-1, 4, 41)
_N_SHIFTS = 53


def curve_table(tested: Sequence[Tested], seed: int) -> pd.DataFrame:
    """Return the scores that one session's test runs would have had at each of `THRESHOLDS`.

    `rest_minutes` counts the rest once, though several folds and sessions may have tested it.
    """
    active = [one for one in tested if not one.run.is_rest]
    rest = [one for one in tested if one.run.is_rest]
    distinct = {id(one.run.recording.raw): one.run for one in rest}.values()
    rest_minutes = sum(run.duration / run.n_sessions for run in distinct) / 60
    rows = []
    for threshold in THRESHOLDS:
        outcomes = [one.outcome(threshold) for one in active]
        chance = score_outcomes(outcomes, draw_shifts(outcomes, _N_SHIFTS, seed))
        at_rest = [one.outcome(threshold) for one in rest]
        rows.append(
            {
                "threshold": threshold,
                **score_outcomes(outcomes),
                "chance_tpr": chance["tpr"],
                "chance_fp_per_min": chance["fp_per_min"],
                "rest_fp_per_min": score_outcomes(at_rest)["fp_per_min"] if rest else np.nan,
                "n_attempts": sum(len(outcome.attempts) for outcome in outcomes),
                "minutes": minutes(outcomes),
                "rest_minutes": rest_minutes,
            }
        )
    return pd.DataFrame(rows)


def pool_curves(curves: pd.DataFrame) -> pd.DataFrame:
    """Join the curves of several sessions, as if they were one recording.

    The rows run from the highest threshold down to the one that answers the most attempts. Below
    that the switch fails to re-arm, and only seems to be quiet.
    """
    amounts = {
        "tpr": "n_attempts",
        "chance_tpr": "n_attempts",
        "fp_per_min": "minutes",
        "chance_fp_per_min": "minutes",
        "rest_fp_per_min": "rest_minutes",
    }
    thresholds = curves["threshold"]
    pooled = curves[["n_attempts", "minutes", "rest_minutes"]].groupby(thresholds).sum()
    for rate, amount in amounts.items():
        pooled[rate] = (curves[rate] * curves[amount]).groupby(thresholds).sum() / pooled[amount]
    pooled = pooled.sort_index(ascending=False)
    return pooled.iloc[: int(pooled["tpr"].to_numpy().argmax()) + 1]


def answered_within(curve: pd.DataFrame, rate: str, budget: float) -> float:
    """Return a pooled curve's best TPR before its column `rate` first exceeds the budget."""
    within = (curve[rate] <= budget).cummin()
    return float(curve.loc[within, "tpr"].max()) if within.any() else 0.0


def share_interval(share: float, n_attempts: float) -> tuple[float, float]:
    """Return Wilson's 95% interval of a TPR."""
    test = binomtest(round(share * n_attempts), round(n_attempts))
    low, high = test.proportion_ci(method="wilson")
    return float(low), float(high)


def rate_interval(per_minute: float, n_minutes: float) -> tuple[float, float]:
    """Return the exact 95% interval of a rate of triggers that come as a Poisson process."""
    count = per_minute * n_minutes
    low = gamma.ppf(0.025, count) if count else 0.0
    return float(low / n_minutes), float(gamma.ppf(0.975, count + 1) / n_minutes)
