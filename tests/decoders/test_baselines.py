"""Each paradigm's own baseline gives what the usual pipeline of other libraries gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyriemann.estimation import Covariances, XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.cross_decomposition import CCA
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from spdlearn import InputError
from spdlearn.decoders import AugmentedLR, CCAClassifier, XdawnLR, check_decoder
from tests.trials import SFREQ, make_arrays, make_epochs

X, Y = make_arrays(60, 4, n_classes=3, contrast=1.02, flicker=True)


def assert_same_probabilities(ours, steps, features):
    peer = make_pipeline(*steps, LogisticRegression(tol=1e-8, max_iter=2000))
    expected = peer.fit(features[:45], Y[:45]).predict_proba(features[45:])
    assert np.ptp(expected) > 0.2
    assert_allclose(ours.fit(X[:45], Y[:45]).predict_proba(X[45:]), expected, atol=1e-3)


def test_augmented_lr_is_pyriemann_on_delayed_copies():
    stacked = np.concatenate([X[..., :-6], X[..., 3:-3], X[..., 6:]], axis=1)
    ours = AugmentedLR(order=3, lag=0.03, sfreq=SFREQ)
    assert_same_probabilities(ours, [Covariances("oas"), TangentSpace()], stacked)


def test_xdawn_lr_is_pyriemanns_pipeline():
    assert_same_probabilities(XdawnLR(), [XdawnCovariances(2, estimator="oas"), TangentSpace()], X)


def test_cca_reads_scikit_learns_canonical_correlations():
    def correlation(trial, harmonics):
        phases = 2 * np.pi * np.outer(np.arange(100) / SFREQ, harmonics)
        sines = np.hstack([np.sin(phases), np.cos(phases)])
        pair = CCA(1, tol=1e-12, max_iter=5000).fit_transform(trial.T, sines)
        return np.corrcoef(np.ravel(pair[0]), np.ravel(pair[1]))[0, 1]

    # Twice 30 Hz is above half the rate, where it would stand for 40 Hz.
    features = [[correlation(trial, each) for each in ([10, 20], [30])] for trial in X]
    ours = CCAClassifier([10, 30], sfreq=SFREQ)
    assert_same_probabilities(ours, [StandardScaler()], np.array(features))


@pytest.mark.parametrize("decoder", [AugmentedLR(), XdawnLR()])
def test_they_pass_the_public_check(decoder):
    check_decoder(decoder)


def test_xdawn_keeps_its_waveforms_in_step_with_the_cue():
    decoder = XdawnLR().fit(make_epochs(X[..., 20:80], Y))
    earlier = make_epochs(X, Y, tmin=-0.2)
    assert_allclose(decoder.predict_proba(earlier), decoder.predict_proba(X[..., 20:80]))
    with pytest.raises(InputError, match="60 samples, but these have 100"):
        decoder.predict(X)


@pytest.mark.parametrize(
    ("decoder", "message"),
    [
        (CCAClassifier(sfreq=SFREQ), "must be told the flicker frequencies"),
        (CCAClassifier([13, 50], sfreq=SFREQ), "frequencies.*50"),
        (CCAClassifier([13]), "sampling rate is unknown"),
        (AugmentedLR(lag=0.5, sfreq=SFREQ), "too short for 4 copies"),
        (XdawnLR(n_filters=0), "n_filters"),
    ],
)
def test_bad_settings_are_named(decoder, message):
    with pytest.raises(InputError, match=message):
        decoder.fit(X, Y)
