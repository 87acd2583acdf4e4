import mpmath
import numpy as np
import pytest
import scipy.linalg
import torch
from torch.autograd import gradcheck
from torch.testing import assert_close

from spdlearn import InputError
from spdlearn import geometry as g
from tests.matrices import spd, with_eigenvalues

FUNCTIONS = {
    "log": (g.logm, mpmath.log),
    "exp": (g.expm, mpmath.exp),
    "sqrt": (g.sqrtm, mpmath.sqrt),
    "invsqrt": (g.invsqrtm, lambda x: 1 / mpmath.sqrt(x)),
    "power": (lambda S: g.powm(S, 1.7), lambda x: x ** mpmath.mpf(1.7)),
    "clamp": (lambda S: g.clampm(S, 0.6), lambda x: max(x, mpmath.mpf(0.6))),
}
SPECTRA = {
    "distinct": [0.2, 0.9, 1.4, 3.0],
    "identity": [1.0, 1.0, 1.0, 1.0],
    "repeated": [0.3, 0.3, 2.0, 2.0],
    "nearly repeated": [0.3, 0.3 + 1e-13, 2.0, 2.0 + 1e-9],
}
every_function = pytest.mark.parametrize("name", FUNCTIONS)


def gradient(function, matrix, upstream):
    matrix = matrix.clone().requires_grad_()
    return torch.autograd.grad(function(matrix), matrix, upstream.to(matrix.dtype))[0]


def exact_derivative(scalar, matrix, direction):
    """A central difference in 60 digits. The derivative is self-adjoint, so it is the gradient."""
    with mpmath.workdps(60):
        step = mpmath.mpf(10) ** -25
        ends = []
        for sign in (1, -1):
            moved = mpmath.matrix(matrix.tolist()) + sign * step * mpmath.matrix(direction.tolist())
            values, vectors = mpmath.eigsy(moved)
            ends.append(vectors * mpmath.diag([scalar(value) for value in values]) * vectors.T)
        return torch.tensor(np.array(((ends[0] - ends[1]) / (2 * step)).tolist(), dtype=float))


def test_values_match_scipy():
    S = spd(5)
    assert_close(g.logm(S).numpy(), scipy.linalg.logm(S.numpy()))
    assert_close(g.expm(S).numpy(), scipy.linalg.expm(S.numpy()))
    assert_close(g.sqrtm(S).numpy(), scipy.linalg.sqrtm(S.numpy()))
    assert_close(g.invsqrtm(S).numpy(), np.linalg.inv(scipy.linalg.sqrtm(S.numpy())))
    assert_close(g.powm(S, 3), S @ S @ S)
    assert_close(g.clampm(with_eigenvalues([-1, 0.1, 2]), 0.5), with_eigenvalues([0.5, 0.5, 2]))


@every_function
@pytest.mark.parametrize("spectrum", SPECTRA)
def test_gradcheck(name, spectrum):
    assert gradcheck(FUNCTIONS[name][0], with_eigenvalues(SPECTRA[spectrum]).requires_grad_())


@every_function
def test_gradient_at_the_exact_identity(name):
    assert gradcheck(FUNCTIONS[name][0], torch.eye(3, dtype=torch.float64, requires_grad=True))


@every_function
def test_float32_gradient_at_condition_number_1e6(name):
    function, scalar = FUNCTIONS[name]
    matrix = with_eigenvalues([2e-6, 2.1e-6, 1e-2, 2.0]).float()
    direction = spd(4, seed=3).float()
    ours, exact = gradient(function, matrix, direction), exact_derivative(scalar, matrix, direction)
    assert ours.dtype == torch.float32
    assert (ours - exact).norm() < 1e-6 * exact.norm()


@every_function
def test_gradient_ignores_the_rest_of_the_batch(name):
    function = FUNCTIONS[name][0]
    small = with_eigenvalues([1e-9, 2e-9, 3e-9])
    batch = torch.stack([small, 100 * torch.eye(3), spd(3)])
    upstream = spd(3, 3, seed=1)
    assert_close(gradient(function, batch, upstream)[0], gradient(function, small, upstream[0]))


@every_function
@pytest.mark.parametrize("batch", [(), (0,), (3,), (2, 1, 3)])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_shape_and_type_are_kept(name, batch, dtype):
    result = FUNCTIONS[name][0](spd(*batch, 4).to(dtype))
    assert (result.shape, result.dtype) == ((*batch, 4, 4), dtype)


def test_second_derivatives_are_refused_rather_than_wrong():
    S = spd(3).requires_grad_()
    (first,) = torch.autograd.grad(g.logm(S).square().sum(), S, create_graph=True)
    with pytest.raises(RuntimeError, match="differentiate twice"):
        first.sum().backward()


def test_vech_keeps_the_norm_and_is_undone():
    S = spd(2, 5)
    assert g.vech(S).shape == (2, 15)
    assert_close(g.vech(S).norm(dim=-1), torch.linalg.matrix_norm(S))
    assert_close(g.unvech(g.vech(S)), S)


def test_wrong_shapes_are_named():
    with pytest.raises(InputError, match=r"square.*\(3, 4\)"):
        g.logm(torch.ones(3, 4))
    with pytest.raises(InputError, match="7 entries"):
        g.unvech(torch.ones(7))
