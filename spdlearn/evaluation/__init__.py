"""Protocols, the one evaluation loop, statistics and result files."""

from spdlearn.evaluation._protocols import Fold, Group, split
from spdlearn.evaluation._results import ResultFolder

__all__ = ["Fold", "Group", "ResultFolder", "split"]
