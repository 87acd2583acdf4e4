"""The brain-switch: a push button worked by one mental activity, offline or on a stream."""

from spdlearn.switch._csp import CSPSwitch
from spdlearn.switch._detector import Decisions, Detector
from spdlearn.switch._riemann import RiemannSwitch
from spdlearn.switch._scores import score_triggers

__all__ = ["CSPSwitch", "Decisions", "Detector", "RiemannSwitch", "score_triggers"]
