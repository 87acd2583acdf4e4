"""From recordings to trials or blocks: channels, rates, filters, windows and faults."""

from spdlearn.data.preprocessing._blocks import (
    BlockCutter,
    Blocks,
    as_blocks,
    as_chunk,
    block_size,
    describe_faults,
    name_channels,
)
from spdlearn.data.preprocessing._continuous import prepare_recordings
from spdlearn.data.preprocessing._conventions import (
    waiting_projectors,
    warn_of_unlike_meg,
    was_projected,
)
from spdlearn.data.preprocessing._cutting import Cutter, cut_recordings
from spdlearn.data.preprocessing._faults import fault_codes, find_faults, missing
from spdlearn.data.preprocessing._filters import (
    check_band,
    design,
    filter_zero_phase,
    rate_ratio,
    resample,
    settling_samples,
)
from spdlearn.data.preprocessing._precut import (
    adapt_trials,
    class_labels,
    exceeding,
    unused_settings,
)
from spdlearn.data.preprocessing._reconcile import Channels, common_channels
from spdlearn.data.preprocessing._samples import read_samples, spans
from spdlearn.data.preprocessing._settings import AS_THEY_ARE, Preprocessing, positive, without
from spdlearn.data.preprocessing._whole_trial import whole_trial
