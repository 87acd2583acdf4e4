"""Protocols, the one evaluation loop, statistics and result files."""

from spdlearn.evaluation._comparison import Comparison, compare, compare_jobs
from spdlearn.evaluation._loop import (
    Evaluation,
    Fitted,
    Plan,
    align_sessions,
    evaluate,
    mixed,
    used_table,
)
from spdlearn.evaluation._overlap import overlaps
from spdlearn.evaluation._pairwise import (
    gain_over_sensors,
    gain_summary,
    gain_table,
    pair_outcomes,
    pair_table,
)
from spdlearn.evaluation._protocols import Fold, Group, split, split_trials
from spdlearn.evaluation._scores import prediction_table, score_table
from spdlearn.evaluation._statistics import ALPHA
from spdlearn.evaluation._store import ModelStore, model_files
from spdlearn.evaluation._summary import session_table, subject_summary
from spdlearn.evaluation._transfer import calibrate, leading_score
from spdlearn.evaluation._verdict import (
    UNLABELLED,
    at_chance,
    mean_interval,
    read_summary,
    read_used,
    verdict,
    what_it_used,
)
from spdlearn.results import ResultFolder

__all__ = [
    "Comparison",
    "Evaluation",
    "Fitted",
    "Fold",
    "Group",
    "ResultFolder",
    "calibrate",
    "compare",
    "evaluate",
    "split",
]
