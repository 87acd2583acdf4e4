import pytest
import torch
from torch.testing import assert_close

from spdlearn import InputError
from spdlearn import geometry as g
from spdlearn.nn import SPDBatchNorm
from tests.matrices import spd

FIRST, SECOND = spd(8, 3, seed=1), 1e-9 * spd(8, 3, spread=2, seed=2)


def test_the_batch_gets_the_learned_mean_and_spread():
    layer, bias = SPDBatchNorm(3, eps=0).double(), spd(3)
    with torch.no_grad():
        layer.log_bias.copy_(g.logm(bias))
        layer.log_dispersion.fill_(0.5)
        result = layer(SECOND)
    assert_close(g.mean(result), bias)
    assert g.distance(result, bias, squared=True).mean() == pytest.approx(torch.e)


def test_without_dispersion_distances_are_kept():
    result = SPDBatchNorm(3, dispersion=False).double()(SECOND)
    assert_close(g.distance(result[0], result[1:]), g.distance(SECOND[0], SECOND[1:]))


def test_running_statistics_follow_the_geodesic_and_serve_evaluation():
    layer = SPDBatchNorm(3, momentum=0.25).double()
    trained = layer(FIRST)
    assert_close(layer.eval()(FIRST[:1]), trained[:1])
    layer.train()(SECOND)
    assert_close(layer.running_mean[0], g.geodesic(g.mean(FIRST), g.mean(SECOND), 0.25))


def test_each_domain_has_statistics_of_its_own():
    layer = SPDBatchNorm(3, n_domains=2).double()
    mixed = torch.stack([FIRST, SECOND], dim=1).flatten(0, 1)
    result = layer(mixed, torch.arange(16) % 2)
    assert_close(result[1::2], SPDBatchNorm(3).double()(SECOND))
    assert_close(layer.running_mean[0], g.mean(FIRST))


def test_a_new_domain_must_be_adapted_first():
    layer, new = SPDBatchNorm(3, n_domains=2).double(), torch.ones(8, dtype=torch.long)
    layer(FIRST, 0 * new)
    with pytest.raises(InputError, match="adapt"):
        layer.eval()(SECOND, new)
    layer.adapt(SECOND, 1)
    assert_close(g.mean(layer(SECOND, new)), torch.eye(3).double())


def test_a_lone_matrix_trains_on_the_running_statistics():
    layer = SPDBatchNorm(3).double()
    expected = layer(FIRST)[:1]
    assert_close(layer(FIRST[:1]), expected)


@pytest.mark.parametrize("domains", [None, torch.full((8,), 2), torch.zeros(3)])
def test_bad_domains_are_refused(domains):
    with pytest.raises(InputError, match=r"(?i)domain"):
        SPDBatchNorm(3, n_domains=2)(FIRST, domains)
