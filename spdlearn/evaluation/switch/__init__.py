"""Cross-validate a switch on continuous recordings, and tabulate its triggers."""

from spdlearn.evaluation.switch._folds import (
    Plan,
    cone_table,
    curve_table,
    fit_switch,
    make_plans,
    run_fold,
)
from spdlearn.evaluation.switch._tables import by_session, event_scores, event_summary, pool
