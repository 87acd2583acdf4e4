"""Protocols, the one evaluation loop, statistics and result files."""

from spdlearn.evaluation._calibration import calibrate
from spdlearn.evaluation._comparison import Comparison, compare
from spdlearn.evaluation._loop import Evaluation, Fitted, evaluate
from spdlearn.evaluation._protocols import Fold, Group, split
from spdlearn.evaluation._results import ResultFolder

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
