"""What `auto` means for the band and the window: all that a decoder might want to look at."""

from collections.abc import Sequence

import numpy as np

from spdlearn.data._containers import Recording, Trials
from spdlearn.data._events import class_events
from spdlearn.data.preprocessing._settings import Preprocessing

_WIDE_BAND = (0.5, 45.0)  # Hz: above drift, and below the mains
# In seconds:
_RESPONSE = 0.8  # an evoked response lasts this long, however soon the next stimulus comes
_TASK = 4.0  # the usual length of imagery or of a flicker
_BRIEF = 1.5  # an event shorter than this marks the cue on the screen, and not the task
_LONGEST = 10.0


def whole_trial(
    data: Sequence[Recording] | Trials, settings: Preprocessing
) -> dict[str, list[float] | None]:
    """Return a wide `band`, and a `window` from the cue to the end of the trial.

    A trial ends with its event. Where events are brief, it ends at the next cue, after 0.8 to 4 s.
    Trials that are already cut are left as they are, so both are None.
    """
    if isinstance(data, Trials) or any(run.epochs is not None for run in data):
        return {"band": None, "window": None}
    runs = class_events(data, settings.classes)
    end = min(_nearly_least([cue.duration for cues in runs for cue in cues], 0), _LONGEST)
    if end < _BRIEF:
        gaps = np.concatenate([np.diff(np.unique([cue.onset for cue in cues])) for cues in runs])
        end = min(max(_nearly_least(gaps.tolist(), _TASK), _RESPONSE), _TASK)
    end = min(end, *(run.task_length or end for run in data))
    rate = min(settings.sfreq or np.inf, *(run.raw.info["sfreq"] for run in data))
    band = [_WIDE_BAND[0], round(min(_WIDE_BAND[1], 0.48 * float(rate)), 2)]
    return {"band": band, "window": [0.0, float(np.floor(100 * end + 1e-6)) / 100]}


def _nearly_least(values: Sequence[float], default: float) -> float:
    """Not the very least, which the end of a recording or a stray marker may have made."""
    return float(np.quantile(values or [default], 0.05, method="higher"))
