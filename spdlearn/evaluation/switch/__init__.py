"""Cross-validate a switch on continuous recordings, and tabulate its triggers."""

from spdlearn.evaluation.switch._curves import (
    answered_within,
    curve_table,
    pool_curves,
    rate_interval,
    share_interval,
)
from spdlearn.evaluation.switch._folds import Plan, fit_switch, make_plans, run_fold
from spdlearn.evaluation.switch._learned import band_table, cone_table, pattern_table
from spdlearn.evaluation.switch._tables import by_session, event_scores, event_summary, pool
