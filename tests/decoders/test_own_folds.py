"""What a fold's model records of its input depends on its own training trials alone."""

import mne
import numpy as np
import pytest

from spdlearn import decoders
from spdlearn._base import DataWarning

FOLDS = [np.arange(8), np.arange(8, 24), np.arange(2, 8)]
Y = np.tile(["a", "b"], 12)
BRIEF = {"max_epochs": 1}
MAKERS = {
    "mdm": lambda: decoders.MDM(),
    "spdnet": lambda: decoders.SPDNetClassifier(**BRIEF),
    "tsmnet": lambda: decoders.TSMNetClassifier(n_spatial=4, n_components=3, **BRIEF),
    "learned_band": lambda: decoders.LearnedBandClassifier(
        decoders.CNNSPDNetClassifier(n_filters=1, **BRIEF), decoders.MDM()
    ),
}


def epochs_of(X, types="eeg"):
    return mne.EpochsArray(X, mne.create_info(X.shape[1], 100.0, types), verbose="error")


def noise():
    return 1e-5 * np.random.default_rng(0).standard_normal((24, 4, 100))


@pytest.mark.filterwarnings("ignore:The trials have a DC offset")
@pytest.mark.parametrize("name", MAKERS)
def test_the_offset_and_the_size_of_test_trials_have_no_say(name):
    X = noise()
    X[8:] = 5 * X[8:] + 1e-3
    with pytest.warns(DataWarning, match="offset"):
        models = MAKERS[name]().fit_folds(epochs_of(X), Y, FOLDS)
    assert [model.demeans_ for model in models] == [False, True, False]
    for model, fold in zip(models, FOLDS, strict=True):
        alone = MAKERS[name]().fit(epochs_of(X[fold]), Y[fold])
        np.testing.assert_allclose(model.amplitudes_, alone.amplitudes_)
        np.testing.assert_allclose(model.predict_proba(X), alone.predict_proba(X), atol=1e-4)


def test_test_trials_do_not_decide_on_the_sensors_gains():
    X, types = noise(), ["eeg", "eeg", "mag", "mag"]
    X[:8, 2:] *= 1e-9  # in teslas, whereas the others have been brought to one size
    models = decoders.MDM().fit_folds(epochs_of(X, types), Y, FOLDS)
    for model in models:
        np.testing.assert_allclose(model.amplitudes_, 1e-5, rtol=0.2)
