import numpy as np
import pytest
from pyriemann.geometry.distance import distance_riemann
from pyriemann.geometry.tangentspace import tangent_space
from scipy.signal import butter, sosfilt
from scipy.stats import median_abs_deviation

from spdlearn import InputError
from spdlearn.switch import TangentSwitch
from tests.switch.test_estimators import literal_windows


@pytest.fixture(scope="module")
def tangent(calibration):
    return TangentSwitch().fit(calibration)


def test_scores_are_linear_in_the_tangent_vectors_of_pyriemann(tangent, record):
    run = record(2, muscle=4)
    x = run.raw.get_data()
    whole = tangent.filters_ @ sosfilt(
        butter(4, (8, 30), "band", fs=128, output="sos"), x - x[:, :1]
    )
    parts = [(8, 13), (13, 20), (20, 30)]
    bands = [whole, *(sosfilt(butter(2, b, "band", fs=128, output="sos"), whole) for b in parts)]
    ends, (rows, columns) = range(128, x.shape[1] + 1, 16), np.triu_indices(6)
    windows = [
        np.array([y[:, e - 128 : e] @ y[:, e - 128 : e].T / 127 for e in ends]) for y in bands
    ]
    expected = tangent.intercept_[0]
    for own, mean, weights in zip(windows, tangent.means_, tangent.coef_[0], strict=True):
        vector = weights[rows, columns] * np.where(rows == columns, 1, np.sqrt(2))
        expected = expected + tangent_space(0.7 * own + 0.3 * mean, mean) @ vector
    outside = distance_riemann(windows[0], tangent.specific_mean_) >= tangent.radius_
    assert 0 < outside.mean() < 0.3
    expected = np.where(outside, -np.inf, expected / tangent.spread_)
    np.testing.assert_allclose(tangent.decide(run).score, expected, atol=1e-7)


def test_the_region_is_the_papers_at_twice_the_width(tangent, riemann, calibration):
    _, windows, inside, _ = literal_windows(calibration)
    specific = riemann.filters_ @ windows[inside] @ riemann.filters_.T
    spread = distance_riemann(specific, riemann.specific_mean_)
    width = 1.4826 * median_abs_deviation(spread)
    assert tangent.radius_ == pytest.approx(np.median(spread) + 6 * width, rel=1e-6)
    assert TangentSwitch(region_width=3).fit(calibration).radius_ == riemann.radius_


@pytest.mark.parametrize(("rhythm", "band", "empty"), [(10, 1, 3), (25, 3, 1)])
def test_it_finds_the_band_and_the_source(record, rhythm, band, empty):
    run = record(1, rhythm=rhythm, n_trials=16, montage=20, strength=1)
    switch = TangentSwitch(n_components=12).fit(run)
    assert switch.filters_.shape == (12, 20)
    assert switch.band_weights_[band] > 0.25 and switch.band_weights_[empty] < 0.1
    assert abs(switch.separations_[empty]) < 0.5 < switch.separations_[band]
    truth = run.truth.topographies[:, 0]
    assert abs(np.corrcoef(switch.patterns_[band, 0], truth)[0, 1]) > 0.9
    assert switch.power_ratios_[band, 0] < 0.5


def test_it_learns_to_stay_quiet_in_a_rest_that_resembles_attempts(tangent, calibration, record):
    def drowsy(seed):
        """The rhythm is as weak as in an attempt, and one channel tells the two apart."""
        raw = record(1, rest=90, strength=0.6).raw.copy().crop(45 * seed, 45 * seed + 44)
        raw._data[-1] += 4e-6 * np.random.default_rng(seed).standard_normal(raw.n_times)
        return raw

    trained = TangentSwitch().fit([calibration, drowsy(0)])
    assert tangent.decide(drowsy(1)).specific.mean() > 0.5
    assert trained.decide(drowsy(1)).specific.mean() < 0.1
    assert trained.score(record(2)) > 0.8


def test_it_follows_a_change_of_gains(tangent, calibration, record):
    run = record(3, n_trials=20)
    run.raw._data *= np.array([[2], [1.5], [2], [3], [2.5], [2]])
    assert TangentSwitch(recenter=True).fit(calibration).score(run) > 0.7 > tangent.score(run)


def test_it_adapts_to_drift(tangent, calibration, record):
    drifting = record(3, n_trials=45, drift=0.4)
    adaptive = TangentSwitch(adapt=True).fit(calibration)
    assert adaptive.score(drifting) > max(0.8, tangent.score(drifting) + 0.1)


@pytest.mark.parametrize(
    ("settings", "bands"),
    [
        ({"band": (7, 35)}, [[7, 35], [8, 13], [13, 20], [20, 30], [30, 35]]),
        ({"band": (9, 13), "channels": ["C4"]}, [[9, 13]]),
        ({"sub_bands": []}, [[8, 30]]),
        ({"band": None, "sub_bands": [(10, 14), (10, 14)]}, [[0, 64], [10, 14]]),
    ],
)
def test_the_sub_bands_follow_the_band(calibration, run, settings, bands):
    switch = TangentSwitch(**settings).fit(calibration)
    assert switch.bands_.tolist() == bands
    assert switch.score(run) > 0.6


def test_one_attempt_is_enough_to_fit(record):
    switch = TangentSwitch().fit(record(1, n_trials=1))
    assert switch.band_weights_.sum() == pytest.approx(1) and np.isfinite(switch.coef_).all()


@pytest.mark.parametrize(
    "settings",
    [
        {"sub_bands": [8, 13]},
        {"sub_bands": [(4, 13)]},
        {"sub_bands": [(13, 10)]},
        {"sub_bands": "mu"},
        {"n_components": 0},
        {"shrinkage": 0},
        {"region_width": -1},
        {"max_dwell": "long"},
    ],
)
def test_bad_settings_are_refused(run, settings):
    with pytest.raises(InputError, match=f"^{next(iter(settings))}="):
        TangentSwitch(**settings).fit(run)
