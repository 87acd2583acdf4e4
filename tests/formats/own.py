"""A researcher's own network and decoder, which frozen models name. Editing them is a warning."""

import numpy as np
from torch import nn

from spdlearn.decoders import Decoder


class OwnNet(nn.Module):
    def __init__(self, n_chans, n_outputs, width=2):
        super().__init__()
        self.spatial = nn.Conv1d(n_chans, width, 1)
        self.linear = nn.Linear(width, n_outputs)

    def forward(self, trials):
        return self.linear(self.spatial(trials).var(dim=-1).log())


class OwnDecoder(Decoder):
    _fitted = ("centres_",)

    def _fit(self, X, y):
        self.centres_ = np.stack([np.log(X[y == k].var(axis=2)).mean(0) for k in np.unique(y)])

    def _predict_proba(self, X):
        odds = np.exp(-np.linalg.norm(np.log(X.var(axis=2))[:, None] - self.centres_, axis=2))
        return odds / odds.sum(axis=1, keepdims=True)
