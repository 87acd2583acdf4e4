"""What a fitted decoder tells `spdlearn.interpret` about itself."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class FilterBank:
    """One temporal filter, with the spatial filters that follow it.

    Attributes:
        spatial: (channels, k), in the space of the decoder's input.
        taps, initial_taps: the impulse response after and before training; None without a filter.
    """

    spatial: np.ndarray
    taps: np.ndarray | None = None
    initial_taps: np.ndarray | None = None


def leading_filters(filters: np.ndarray, weights: np.ndarray, count: int = 6) -> np.ndarray:
    """The few combinations of `filters`, (channels, d), on which a linear model leans most.

    A linear model of matrix logarithms has a symmetric weight matrix for each class, `weights`
    (classes, d, d), whose leading eigenvectors are spatial filters (Xu et al., 2020).
    """
    _, vectors = np.linalg.eigh((weights @ weights).sum(axis=0))
    return filters @ vectors[:, ::-1][:, :count]
