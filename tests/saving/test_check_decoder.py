from dataclasses import dataclass

import numpy as np
import pytest
from torch import nn

from spdlearn.decoders import Decoder, NetworkDecoder, TSMNetClassifier, check_decoder


class NearestPower(Decoder):
    _fitted = ("centres_",)

    def features(self, X):
        power = X.var(axis=2)
        return power / np.maximum(power.sum(axis=1, keepdims=True), 1e-300)

    def _fit(self, X, y):
        self.centres_ = np.stack([self.features(X[y == k]).mean(axis=0) for k in np.unique(y)])

    def _predict_proba(self, X):
        odds = np.exp(-20 * np.linalg.norm(self.features(X)[:, None] - self.centres_, axis=2))
        return odds / odds.sum(axis=1, keepdims=True)


class Forgetful(NearestPower):
    def _fit(self, X, y):
        super()._fit(X, y)
        self.extra_ = 1


class FixedFloor(NearestPower):
    def features(self, X):
        return np.log(X.var(axis=2) + 1e-6) / 20


class Pooling(NearestPower):
    def features(self, X):
        features = super().features(X)
        return features - 0.1 * features.mean(axis=0)


class Unseeded(NearestPower):
    def _fit(self, X, y):
        super()._fit(X, y)
        self.centres_ += 0.02 * np.random.default_rng().normal(size=self.centres_.shape)


@dataclass(kw_only=True, eq=False, repr=False)
class Perceptron(NetworkDecoder):
    def _build(self):
        size = self.n_chans_ * self.n_times_
        return nn.Sequential(nn.Flatten(), nn.Linear(size, len(self.classes_)))


@pytest.mark.parametrize(
    "decoder",
    [
        NearestPower(),
        Perceptron(max_epochs=3),
        TSMNetClassifier(n_filters=1, n_components=4, max_epochs=8, lr=0.05),
    ],
    ids=lambda decoder: type(decoder).__name__,
)
def test_a_sound_decoder_passes(decoder):
    assert check_decoder(decoder, n_chans=4) is None


@pytest.mark.parametrize(
    ("kind", "line"),
    [
        (Forgetful, "saving: .*add extra_ to its _fitted"),
        (FixedFloor, "unit: a probability changes"),
        (Pooling, "trials_apart: "),
        (Unseeded, "seed: "),
    ],
)
def test_a_broken_rule_is_named(kind, line):
    with pytest.raises(AssertionError, match=f"\n  {line}"):
        check_decoder(kind())


def test_a_check_can_be_skipped():
    assert check_decoder(Forgetful(), skip=["saving"]) is None
