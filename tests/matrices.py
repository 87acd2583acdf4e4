"""Seeded positive definite matrices."""

import torch


def rotations(*shape, seed=0):
    generator = torch.Generator().manual_seed(seed)
    return torch.linalg.qr(torch.randn(*shape, shape[-1], generator=generator).double()).Q


def with_eigenvalues(eigenvalues, seed=0):
    eigenvalues = torch.as_tensor(eigenvalues, dtype=torch.float64)
    basis = rotations(*eigenvalues.shape, seed=seed)
    matrices = (basis * eigenvalues.unsqueeze(-2)) @ basis.mT
    return (matrices + matrices.mT) / 2


def spd(*shape, spread=0.7, seed=0):
    """(*batch, size, size), with log eigenvalues of the given standard deviation."""
    generator = torch.Generator().manual_seed(seed + 1000)
    logs = spread * torch.randn(*shape, generator=generator).double()
    return with_eigenvalues(logs.exp(), seed)
