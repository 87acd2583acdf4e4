import numpy as np
import pytest

from spdlearn import InputError
from spdlearn.decoders import TangentLR
from spdlearn.interpret import dependence
from tests.trials import SFREQ, covariances, make_trials


def planted(seed):
    """One class has a burst at 14 Hz on ch2, from 1.0 to 1.25 s."""
    random, times = np.random.default_rng(seed), np.arange(200) / SFREQ
    X, y = random.normal(size=(120, 4, 200)), np.array(["a", "b", "b"])[np.arange(120) % 3]
    burst = np.sin(2 * np.pi * 14 * times + random.uniform(0, 7, (40, 1)))
    X[y == "a", 2] += 6 * burst * np.exp(-(((times - 1.125) / 0.1) ** 2))
    return make_trials(X, y)


def test_it_finds_the_planted_band_moment_and_channel():
    train, test = planted(0), planted(1)
    model = TangentLR().fit(train.X, train.y)
    table = dependence(model, test, band=(5, 35), repeats=2)
    leading = table.loc[table.groupby("kind")["drop"].idxmax()]
    assert leading["name"].tolist() == ["12–16 Hz", "ch2", "1 to 1.25 s"]
    assert (leading["drop"] > 5 * leading["error"]).all()
    assert table.drop(leading.index)["drop"].max() < 0.15
    # Without its only informative channel, the decoder is at chance.
    assert leading["intact"].iloc[1] - leading["drop"].iloc[1] == pytest.approx(0.5, abs=0.1)
    bands = table[table["kind"] == "band"]
    assert (bands["start"].min(), bands["stop"].max()) == (4, 40)


def test_covariances_are_refused():
    trials = planted(0)
    with pytest.raises(InputError, match="time series"):
        dependence(TangentLR(), make_trials(covariances(trials.X), trials.y))
