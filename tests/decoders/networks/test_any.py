from functools import partial

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from torch import nn

from spdlearn import InputError
from spdlearn._base import trusting
from spdlearn.decoders import ArchitectureClassifier, NetworkClassifier
from spdlearn.decoders.networks._augment import AugmentedPath
from spdlearn.models import CNNSPDNet, Scaled
from spdlearn.saving._format import read_model, write_model
from tests.trials import SFREQ, make_arrays

X, Y = make_arrays(24, 4, 128)


class Small(nn.Module):
    def __init__(self, n_chans, n_outputs, width=3, activation=nn.ReLU, sfreq=None):
        super().__init__()
        self.sfreq = sfreq
        self.first = nn.Sequential(nn.Conv1d(n_chans, width, 1), activation())
        self.last = nn.LazyLinear(n_outputs)

    def forward(self, trials):
        return self.last(self.first(trials).mean(-1))


def saved_and_loaded(model, tmp_path, trust=None):
    write_model(tmp_path / "m.safetensors", model, {})
    with trusting(trust):
        return read_model(tmp_path / "m.safetensors")[0]


def test_a_network_gets_the_sizes_that_it_takes_and_its_options(tmp_path):
    network = partial(Small, activation=nn.GELU)
    model = NetworkClassifier(network, options={"width": 5}, sfreq=SFREQ, max_epochs=2).fit(X, Y)
    for each in (model, saved_and_loaded(model, tmp_path, Small)):
        net = each.network_.net
        assert (net.sfreq, net.first[0].out_channels, type(net.first[1])) == (SFREQ, 5, nn.GELU)
        assert_array_equal(each.predict_proba(X), model.predict_proba(X))


@pytest.mark.parametrize(
    "model",
    [
        ArchitectureClassifier("ShallowFBCSPNet", options={"n_filters_time": 4}),
        ArchitectureClassifier("TSMNet", library="spd_learn", options={"n_bimap_filters": 4}),
        ArchitectureClassifier("Green", library="spd_learn", options={"n_freqs_init": 2}),
        NetworkClassifier(CNNSPDNet, sfreq=SFREQ),
    ],
    ids=["braindecode", "spd_learn", "complex wavelets", "ours"],
)
def test_a_known_network_loads_without_trust_and_fine_tunes(model, tmp_path):
    fitted = clone(model).set_params(max_epochs=1).fit(X, Y)
    loaded = saved_and_loaded(fitted, tmp_path)
    assert_array_equal(loaded.predict_proba(X), fitted.predict_proba(X))
    tuned = loaded.fine_tune(X, Y, max_epochs=1)
    assert np.abs(tuned.predict_proba(X) - loaded.predict_proba(X)).max() > 1e-6


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (ArchitectureClassifier("atcnet"), "Did you mean ATCNet"),
        (ArchitectureClassifier("REVE"), "downloads"),
        (ArchitectureClassifier("TensorCSPNet", library="spd_learn"), "several bands"),
        (NetworkClassifier(Small, options={"widht": 1}), "no argument widht.*Did you mean width"),
        (NetworkClassifier(Small, options={"n_chans": 1}), "cannot set n_chans"),
        (NetworkClassifier(Small(4, 2)), "a class or a function"),
        (NetworkClassifier("no_such_package.Net"), "cannot be imported"),
        (NetworkClassifier(lambda: nn.Linear(128, 2)), r"returns \(3, 4, 2\), and not \(3, 2\)"),
        (NetworkClassifier(lambda: nn.Linear(7, 2)), "fails on trials of 4 channels and 128"),
        (NetworkClassifier(Small, augment=["FTSurogate"]), "Did you mean FTSurrogate"),
        (NetworkClassifier(Small, augment=["Mixup"]), "two labels"),
        (NetworkClassifier(Small, augment=["BandstopFilter"]), "sfreq"),
    ],
)
def test_what_cannot_run_is_refused_with_the_reason(model, message):
    with pytest.raises(InputError, match=message):
        model.fit(X, Y)


def test_a_network_without_a_name_says_why_it_cannot_be_saved(tmp_path):
    model = NetworkClassifier(lambda n_chans: Small(n_chans, 2), max_epochs=0).fit(X, Y)
    with pytest.raises(InputError, match="top level of a module"):
        saved_and_loaded(model, tmp_path)


def test_augmentation_follows_the_seed_and_not_the_unit():
    augment = {"GaussianNoise": {"std": 1.0}, "SmoothTimeMask": {"mask_len_samples": 20}}
    plain = NetworkClassifier(Small, max_epochs=3, lr=0.05)
    noisy = clone(plain).set_params(augment=augment)
    expected = clone(noisy).fit(X, Y).predict_proba(X)
    assert_allclose(noisy.fit(1e-6 * X, Y).predict_proba(1e-6 * X), expected, atol=1e-4)
    assert np.abs(plain.fit(X, Y).predict_proba(X) - expected).max() > 1e-3


def test_recombined_trials_keep_their_class_and_validation_trials_stay():
    labels = torch.tensor([1, 0, 0, 1, 1, 0, 1, 0])
    trials = (1 + labels[:, None, None] * 10 + torch.rand(8, 2, 40)).double()
    augment = {"SegmentationReconstruction": {"probability": 1, "n_segments": 4}}
    path, network = AugmentedPath(trials, labels, augment, {}), Scaled(nn.PReLU())
    network.scale.fill_(1)
    (seen,) = path.scores(network.train(), torch.arange(8))
    assert ((seen > 5) == labels[:, None, None]).all() and not torch.allclose(seen, trials.float())
    assert torch.equal(path.scores(network.eval(), torch.arange(8))[0], trials.float())
