import numpy as np
import pytest
from scipy import signal

from spdlearn import DataWarning, InputError
from spdlearn.source import BandPower, Evoked
from spdlearn.source._operator import Operator

RNG = np.random.default_rng(0)
X = 5 + RNG.normal(size=(3, 6, 200))
PLAIN = Operator(RNG.normal(size=(9, 3, 6)))
TEMPORAL = Operator(RNG.normal(size=(9, 3, 5)), RNG.normal(size=(5, 6)), RNG.uniform(0, 3, 5))
IDENTITY = Operator(np.eye(6)[:, None])


@pytest.mark.parametrize("operator", [PLAIN, TEMPORAL])
def test_band_power_is_that_of_the_source_time_series(operator):
    # Each band holds two whole bins: 7 and 8 Hz, 9 and 10 Hz, and so on.
    features = BandPower(fmin=6.5, fmax=16.5, n_bands=5)
    ours = features._compute(X, operator, sfreq=100)
    assert ours.shape == (3, 5, 5, 9)
    for window, start in enumerate(range(0, 101, 25)):
        _, density = signal.periodogram(operator(X[..., start : start + 100]), 100, "hann")
        expected = density[..., 7:17].sum(axis=2).reshape(3, 9, 5, 2).mean(axis=-1)
        np.testing.assert_allclose(ours[:, window], np.log(expected).swapaxes(1, 2), atol=1e-10)
    np.testing.assert_allclose(
        features._compute(X, operator, sfreq=100, rough=True), ours, atol=1e-4
    )


def test_band_power_is_the_quadratic_form_of_the_cross_spectra():
    _, spectra = signal.csd(X[0, :, None, :100], X[0, None, :, :100], 100, nperseg=100)
    expected = np.einsum("soc,cd,sod->s", PLAIN.kernel, spectra[..., 12].real, PLAIN.kernel)
    ours = BandPower(fmin=11.5, fmax=12.5, n_bands=1)._compute(X, PLAIN, sfreq=100)
    np.testing.assert_allclose(ours[0, 0, 0], np.log(expected))


@pytest.mark.parametrize("length", [1.0, 0.3])
def test_every_band_of_white_noise_has_its_density(length):
    noise = np.random.default_rng(1).normal(size=(300, 6, round(100 * length)))
    power = np.exp(BandPower(length=length)._compute(noise, IDENTITY, sfreq=100))
    np.testing.assert_allclose(power.mean(axis=(0, 1, 3)), 2 / 100, rtol=0.1)


@pytest.mark.parametrize(
    ("seconds", "sfreq", "n_windows"), [(7.75, 250, 28), (2, 160, 5), (0.6, 128, 1)]
)
def test_the_windows_fit_the_trial(seconds, sfreq, n_windows):
    trials = np.ones((1, 6, round(seconds * sfreq)))  # flat channels stay finite, too
    features = BandPower()._adapted(trials.shape[-1], sfreq=sfreq, tmin=0)
    values = features._compute(trials, IDENTITY, sfreq=sfreq)
    assert values.shape == (1, n_windows, 21, 6)
    assert np.isfinite(values).all()


@pytest.mark.parametrize("operator", [PLAIN, TEMPORAL])
def test_evoked_values_are_samples_of_the_source_time_series(operator):
    sources = operator(X - X[..., :50].mean(axis=-1, keepdims=True))
    expected = sources[..., [92, 107, 130, 184]].transpose(0, 3, 2, 1).reshape(3, 1, 12, 9)
    np.testing.assert_allclose(Evoked()._compute(X, operator, sfreq=1000, tmin=-0.05), expected)
    assert Evoked()._names(3)[:4] == ["42 ms, x", "42 ms, y", "42 ms, z", "57 ms, x"]


def test_latencies_past_the_trial_are_dropped():
    with pytest.warns(DataWarning, match=r"\[0.134\] are left out"):
        assert Evoked()._adapted(100, sfreq=1000, tmin=0).latencies == [0.042, 0.057, 0.08]


@pytest.mark.parametrize(
    ("features", "message"),
    [
        (BandPower(fmax=60), "half the sampling rate, 50 Hz"),
        (BandPower(n_bands=2.5), "features.n_bands"),
        (BandPower(step=0), "features.step"),
        (Evoked(latencies=[3]), "None of features.latencies"),
        (Evoked(latencies=["soon"]), "features.latencies=soon"),
    ],
)
@pytest.mark.usefixtures("as_command")
def test_refusals(features, message):
    with pytest.raises(InputError, match=message):
        features._adapted(200, sfreq=100, tmin=0)
