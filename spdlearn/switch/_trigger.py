"""The push button: from the score of each window to triggers."""

import math

import numpy as np

_MAX_VOTE = 2.0


class Trigger:
    """Fires after `dwell` specific windows in a row, and re-arms after `refractory` others.

    With `evidence`, scores are summed instead, by Page's CUSUM: S ← max(0, S + score), with the
    score limited to ±2. So clear windows reach the same count sooner, and a doubtful one costs
    little. A window without a score clears the count, and changes nothing else.
    """

    def __init__(self, dwell: int, refractory: int, *, evidence: bool = False) -> None:
        self._dwell, self._refractory, self._evidence = dwell, refractory, evidence
        self._armed, self._count = True, 0.0

    def push(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take scores, which are positive if specific. Return `fired` and `armed` after each."""
        states = [self._armed]
        for score in scores.tolist():
            if math.isnan(score):
                self._count = 0
            elif self._evidence:
                vote = min(max(score, -_MAX_VOTE), _MAX_VOTE)
                self._count = max(0, self._count + (vote if self._armed else -vote))
            elif (score > 0) == self._armed:  # specific while armed, or other while waiting
                self._count += 1
            else:
                self._count = 0
            if self._count >= (self._dwell if self._armed else self._refractory):
                self._armed, self._count = not self._armed, 0
            states.append(self._armed)
        armed = np.array(states)
        return armed[:-1] & ~armed[1:], armed[1:]
