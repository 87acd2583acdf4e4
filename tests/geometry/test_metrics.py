"""One contract for every metric, and pyRiemann as the oracle."""

import numpy as np
import pytest
import torch
from pyriemann.geometry import distance as peer_distance
from pyriemann.geometry import geodesic as peer_geodesic
from pyriemann.geometry import mean as peer_mean
from pyriemann.geometry import median as peer_median
from pyriemann.geometry import tangentspace as peer_tangent
from torch.autograd import gradcheck
from torch.testing import assert_close

from spdlearn import InputError
from spdlearn import geometry as g
from tests.matrices import spd, with_eigenvalues

PEER_NAMES = {
    "affine_invariant": "riemann",
    "log_euclidean": "logeuclid",
    "log_cholesky": "logchol",
    "bures_wasserstein": "wasserstein",
}
TRANSPORTING = [name for name in PEER_NAMES if name != "bures_wasserstein"]
every_metric = pytest.mark.parametrize("metric", PEER_NAMES)

A, B, SET = spd(4, seed=1), spd(4, seed=2), spd(7, 4, seed=3)
WEIGHTS = torch.linspace(1, 3, 7, dtype=torch.float64)


@every_metric
def test_agrees_with_pyriemann(metric):
    peer, a, b = PEER_NAMES[metric], A.numpy(), B.numpy()
    assert g.distance(A, B, metric=metric) == pytest.approx(peer_distance.distance(a, b, peer))
    assert_close(
        g.geodesic(A, B, 0.3, metric=metric).numpy(), peer_geodesic.geodesic(a, b, 0.3, peer)
    )
    expected = peer_mean.gmean(SET.numpy(), metric=peer, sample_weight=WEIGHTS.numpy())
    assert_close(g.mean(SET, WEIGHTS, metric=metric).numpy(), expected, atol=1e-6, rtol=0)


@every_metric
def test_distance_is_a_distance(metric):
    table = g.distance(SET[:, None], SET, metric=metric)
    assert_close(table, table.T)
    assert table.diagonal().max() < 1e-12
    assert (table[:, None, :] <= table[:, :, None] + table[None] + 1e-12).all()
    assert_close(g.distance(SET[:, None], SET, metric=metric, squared=True), table**2)


@every_metric
def test_geodesic_has_constant_speed_and_starts_along_the_log_map(metric):
    t = torch.tensor([0, 0.25, 1], dtype=torch.float64)
    points = g.geodesic(A, B, t, metric=metric)
    assert_close(g.distance(A, points, metric=metric), t * g.distance(A, B, metric=metric))
    assert_close(points[-1], B)
    after, before = (g.geodesic(A, B, step, metric=metric) for step in (1e-5, -1e-5))
    assert_close((after - before) / 2e-5, g.log_map(B, A, metric=metric))


@every_metric
@pytest.mark.parametrize("unit", [1, 1e-11, 1e-26])
def test_exp_map_undoes_log_map(metric, unit):
    tangents = g.log_map(unit * SET, unit * A, metric=metric)
    assert_close(g.exp_map(tangents, unit * A, metric=metric) / unit, SET)


@every_metric
def test_tangents_balance_at_the_mean_and_their_directions_at_the_median(metric):
    centre = g.mean(SET, WEIGHTS, metric=metric)
    pull = WEIGHTS[:, None, None] * g.log_map(SET, centre, metric=metric)
    assert pull.sum(0).norm() < 1e-7
    centre = g.median(SET, WEIGHTS, metric=metric)
    weights = WEIGHTS / g.distance(SET, centre, metric=metric)
    assert (weights[:, None, None] * g.log_map(SET, centre, metric=metric)).sum(0).norm() < 1e-5


@every_metric
@pytest.mark.parametrize("average", [g.mean, g.median])
def test_averages_take_batches_units_and_trivial_sets(metric, average):
    sets = torch.stack([SET, spd(7, 4, spread=1.5)])
    together = average(sets, WEIGHTS, metric=metric)
    assert_close(together[0], average(SET, WEIGHTS, metric=metric), atol=1e-12, rtol=0)
    assert average(SET.float(), torch.ones(2, 7), metric=metric).shape == (2, 4, 4)
    assert_close(average(A[None], metric=metric), A)
    assert_close(average(A.expand(3, 4, 4), metric=metric), A)
    assert_close(g.mean(1e-26 * SET, metric=metric) * 1e26, g.mean(SET, metric=metric))


@every_metric
def test_median_ignores_an_outlier(metric):
    spoiled = torch.cat([SET, 1e6 * A[None]])
    shift = {
        average: g.distance(average(SET, metric=metric), average(spoiled, metric=metric))
        for average in (g.mean, g.median)
    }
    assert shift[g.median] < shift[g.mean] / 5


def test_median_and_transport_agree_with_pyriemann():
    expected = peer_median.median_riemann(SET.numpy(), tol=1e-10, maxiter=500)
    assert_close(g.median(SET).numpy(), expected, atol=1e-6, rtol=0)
    expected = peer_tangent.transport_riemann(SET.numpy(), A.numpy(), B.numpy())
    assert_close(g.parallel_transport(SET, A, B).numpy(), expected)


def test_median_may_be_one_of_the_matrices():
    line = torch.tensor([-4.0, 0, 1, 1.4, 1.6]).double().exp()[:, None, None] * A
    assert_close(g.median(line), line[2], atol=1e-5, rtol=0)  # it starts on line[1], the mean


@pytest.mark.parametrize("metric", TRANSPORTING)
def test_transport_keeps_lengths_and_the_geodesic_direction(metric):
    def length(tangents, base):
        return g.distance(base, g.exp_map(tangents, base, metric=metric), metric=metric)

    tangents = g.log_map(SET, A, metric=metric)
    assert_close(
        length(g.parallel_transport(tangents, A, B, metric=metric), B), length(tangents, A)
    )
    forward = g.parallel_transport(g.log_map(B, A, metric=metric), A, B, metric=metric)
    assert_close(forward, -g.log_map(A, B, metric=metric))


@every_metric
@pytest.mark.parametrize("base", [spd(3), torch.eye(3).double(), with_eigenvalues([2, 2, 0.5])])
def test_gradcheck(metric, base):
    def everything(base, other, t):
        results = [
            g.distance(base, other, metric=metric),
            g.distance(base, base.detach() * 0 + torch.eye(3), metric=metric, squared=True),
            g.geodesic(base, other, t, metric=metric),
            g.log_map(other, base, metric=metric),
            g.exp_map(other / 5, base, metric=metric),
            g.mean(torch.stack([base, other, base]), torch.stack([t, 1 - t, t**2]), metric=metric),
        ]
        if metric in TRANSPORTING:
            results.append(g.parallel_transport(other @ other, base, other, metric=metric))
        return torch.cat([result.flatten() for result in results])

    inputs = (base.clone(), spd(3, seed=5), torch.tensor(0.3).double())
    assert gradcheck(everything, [each.requires_grad_() for each in inputs], fast_mode=True)


@every_metric
def test_median_gradcheck(metric):
    matrices = spd(5, 3).requires_grad_()
    assert gradcheck(lambda S: g.median(S, metric=metric, tol=1e-11), matrices, fast_mode=True)


@every_metric
def test_gradient_of_a_zero_distance_is_finite(metric):
    identity = torch.eye(3, requires_grad=True)
    g.distance(identity, torch.eye(3), metric=metric).backward()
    assert identity.grad.isfinite().all()


@every_metric
def test_an_indefinite_matrix_is_refused(metric):
    bad = with_eigenvalues([-1, 1, 2, 3])
    for call in (g.distance, lambda a, b, **options: g.mean(torch.stack([a, b]), **options)):
        with pytest.raises(InputError, match="not positive definite"):
            call(A, bad, metric=metric)


def test_affine_invariance():
    mixing = torch.as_tensor(np.random.default_rng(0).normal(size=(4, 4)))
    assert_close(g.distance(mixing @ SET @ mixing.T, mixing @ A @ mixing.T), g.distance(SET, A))
    assert_close(g.mean(mixing @ SET @ mixing.T), mixing @ g.mean(SET) @ mixing.T)
    assert_close(g.mean(SET.inverse()), g.mean(SET).inverse())
    assert_close(g.mean(g.whiten(SET, g.mean(SET))), torch.eye(4).double())


def test_unknown_and_impossible_requests_are_named():
    with pytest.raises(InputError, match="Did you mean log_euclidean"):
        g.distance(A, B, metric="logeuclid")
    with pytest.raises(InputError, match="no closed form"):
        g.parallel_transport(A, A, B, metric="bures_wasserstein")
