import subprocess
import sys

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from spdlearn import InputError, load_decoder
from spdlearn.data import Preprocessing, cut_trials, simulate
from spdlearn.decoders import TrainedDecoder
from spdlearn.evaluation._pairwise import gain_over_sensors, pair_outcomes
from spdlearn.source import (
    BandPower,
    Beamformer,
    HeadModel,
    RecursiveSelection,
    SourceClassifier,
    accuracy_curves,
)
from spdlearn.source._choices import INVERSES

TRAIN, TEST = np.arange(30), np.arange(30, 45)


@pytest.fixture(params=INVERSES)
def estimator(request, imagery, forward):
    return SourceClassifier(request.param, n_features=8, forward=forward, info=imagery.info)


@pytest.fixture
def lcmv(imagery, forward):
    return SourceClassifier(n_features=8, forward=forward, info=imagery.info)


def test_it_decodes_in_any_unit(estimator, imagery):
    X, y = imagery.X, imagery.y
    fitted = clone(estimator).fit(X[TRAIN], y[TRAIN])
    assert fitted.score(X[TEST], y[TEST]) > 0.5  # chance is 1/3
    for unit in (1e6, 1e-8):
        scaled = clone(estimator).fit(unit * X[TRAIN], y[TRAIN]).predict_proba(unit * X[TEST])
        np.testing.assert_allclose(scaled, fitted.predict_proba(X[TEST]), atol=1e-6)


def test_shuffled_labels_are_at_chance(estimator, imagery):
    y = np.random.default_rng(0).permutation(imagery.y)
    assert (
        cross_val_score(estimator, imagery.X, y, cv=3).mean()
        < stats.binom.isf(0.005, 45, 1 / 3) / 45
    )


@pytest.mark.parametrize("features", ["band_power", "evoked"])
def test_a_saved_model_is_small_and_needs_no_head_model(estimator, features, imagery, tmp_path):
    mne.write_forward_solution(own := tmp_path / "own-fwd.fif", estimator.forward)
    inverse = INVERSES[estimator.inverse]
    estimator.set_params(inverse=inverse, forward=own, features=features).fit(imagery.X, imagery.y)
    context = {"ch_names": imagery.ch_names, "sfreq": 100, "classes": imagery.classes}
    trained = TrainedDecoder(estimator=estimator, preprocessing=Preprocessing(), **context)
    trained.save(path := tmp_path / "model.safetensors")
    own.unlink()
    loaded = load_decoder(path).estimator
    np.testing.assert_array_equal(
        loaded.predict_proba(imagery.X), estimator.predict_proba(imagery.X)
    )
    pd.testing.assert_frame_equal(loaded.selected_features(), estimator.selected_features())
    np.testing.assert_equal(loaded.inverse.get_params(), inverse.get_params())
    assert path.stat().st_size < 25_000


def test_it_equals_the_pipeline_of_its_parts(lcmv, imagery):
    pair = imagery[imagery.y != "feet"]
    lcmv.set_params(inverse=Beamformer(reg=0.05))
    inverse = Beamformer().fit(pair.X, HeadModel(pair.info, lcmv.forward))
    features = BandPower()._compute(pair.X, inverse.operator_, sfreq=100).reshape(30 * 5, -1)
    parts = make_pipeline(RecursiveSelection(8), StandardScaler(), LinearSVC(dual=False))
    expected = parts.fit(features, np.repeat(pair.y, 5)).decision_function(features)
    decisions = lcmv.fit(pair.X, pair.y)._window_decisions(pair.X)
    np.testing.assert_allclose(decisions.ravel(), expected, atol=1e-3)


def test_folds_together_equal_folds_apart(lcmv, imagery):
    folds = [TRAIN, np.arange(10, 45)]
    for train, fitted in zip(folds, lcmv.fit_folds(imagery.X, imagery.y, folds), strict=True):
        apart = clone(lcmv).fit(imagery.X[train], imagery.y[train])
        np.testing.assert_array_equal(
            fitted.predict_proba(imagery.X), apart.predict_proba(imagery.X)
        )


def test_the_vote_decides_and_one_window_is_enough(lcmv, imagery):
    lcmv.fit(imagery.X, np.random.default_rng(0).integers(4, size=45))
    windows = imagery.X[..., 50:150]
    decisions = lcmv._window_decisions(windows)[:, 0]
    np.testing.assert_allclose(decisions, lcmv._window_decisions(imagery.X)[:, 2], atol=1e-9)
    winners = np.where(decisions > 0, lcmv.pairs_[:, 1], lcmv.pairs_[:, 0])
    votes = (winners[..., None] == np.arange(4)).sum(axis=1)
    np.testing.assert_array_equal(votes[np.arange(45), lcmv.predict(windows)], votes.max(axis=1))
    np.testing.assert_allclose(lcmv.predict_proba(windows).sum(axis=1), 1)
    with pytest.raises(InputError, match="windows of 1 s"):
        lcmv.predict(windows[..., :60])


def test_epochs_bring_their_own_channels_and_times(lcmv, imagery):
    epochs = mne.EpochsArray(imagery.X, imagery.info, tmin=-0.5)
    expected = lcmv.set_params(features="evoked", tmin=-0.5).fit(imagery.X, imagery.y).coef_
    lcmv.set_params(info=None, tmin=None)
    np.testing.assert_array_equal(lcmv.fit(epochs, imagery.y).coef_, expected)
    with pytest.raises(InputError, match="Give info="):
        lcmv.fit(imagery.X, imagery.y)


def test_the_beamformer_does_not_cancel_a_strong_source(forward):
    recordings = simulate(sessions=[1], runs=[1], n_trials=45, strength=20, rate=100)
    trials = cut_trials(recordings, Preprocessing(band=(4, 40)))
    estimator = SourceClassifier(forward=forward, info=trials.info)
    chosen = cross_val_score(estimator, trials.X, trials.y, cv=3).mean()
    estimator.set_params(inverse=Beamformer(reg=0.0005))
    assert cross_val_score(estimator, trials.X, trials.y, cv=3).mean() < 0.75 < chosen


def test_a_flat_channel_does_no_harm(estimator, imagery):
    X = imagery.X.copy()
    X[:, 0] = 0
    assert (
        estimator.fit(X[TRAIN], imagery.y[TRAIN]).score(X[TEST], imagery.y[TEST]) > 0.5
    )  # chance is 1/3


@pytest.mark.parametrize("selection", ["recursive", "direct"])
def test_the_curves_are_those_of_models_with_so_many_features(lcmv, imagery, selection):
    curves = accuracy_curves(lcmv, imagery.X, imagery.y, [(TRAIN, TEST)], counts=[3, 8])
    row = curves.set_index(["selection", "n_features"]).loc[selection, 3]
    lcmv.set_params(selection=selection, n_features=3).fit(imagery.X[TRAIN], imagery.y[TRAIN])
    for column, index in (("train_accuracy", TRAIN), ("test_accuracy", TEST)):
        outcomes = pair_outcomes(lcmv, imagery.X[index], imagery.y[index])
        assert row[column] == pytest.approx(
            outcomes.groupby("label")["windows_correct"].mean().mean()
        )


def test_the_interval_of_the_gain_covers_the_truth():
    """A trial's two pairs share their luck, which an interval over rows would overlook."""
    rng, covered = np.random.default_rng(0), []
    trial = np.repeat(np.arange(45), 2)
    for _ in range(150):
        ours, sensors = (rng.binomial(5, rate, 45)[trial] / 5 for rate in (0.7, 0.6))
        table = {"subject": "1", "trial": trial, "label": trial % 3, "windows_correct": ours}
        gain = gain_over_sensors(pd.DataFrame(table | {"sensors_windows_correct": sensors}))
        covered.append(gain.low < 0.1 < gain.high)
    assert 0.9 <= np.mean(covered) < 0.99


def test_it_loads_neither_torch_nor_lightning():
    code = "import sys, spdlearn.tasks._source; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
