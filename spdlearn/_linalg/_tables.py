"""A few weighted sums of the slices of a large table, which is the heart of the fast path.

A table is (tiles, n, TILE): its n slices are cut into tiles, so that it is read in one sweep.
"""

import numpy as np

from spdlearn._base import kernel
from spdlearn._linalg._arrays import Array, namespace
from spdlearn._linalg._threads import in_threads

TILE = 32  # as in kernel/sets.h
_SECONDS_FOR_A_NUMBER = 4e-10


def mix(table: Array, weights: Array) -> Array:
    """Σ_i weights[m, i] table[t, i, k], as (m, tiles, TILE)."""
    if not _suits_kernel(table):
        return (weights @ table).swapaxes(0, 1)
    table, weights = np.ascontiguousarray(table), np.ascontiguousarray(weights, dtype=np.float64)
    sums = np.empty((len(weights), len(table), TILE))

    def fill(part: slice) -> None:
        sizes = (table.shape[1], part.start, part.stop)
        kernel.compiled.mix(kernel.chosen, False, *sizes, table, weights, sums)

    in_threads(fill, len(table), _SECONDS_FOR_A_NUMBER * table.size)
    return sums


def correlate(table: Array, sums: Array) -> Array:
    """The transpose of `mix`: Σ_tk sums[m, t, k] table[t, i, k], as (m, n)."""
    if not _suits_kernel(table):
        return (table @ namespace(table).moveaxis(sums, 0, -1)).sum(0).T
    table, sums = np.ascontiguousarray(table), np.ascontiguousarray(sums, dtype=np.float64)

    def total(part: slice) -> np.ndarray:
        weights = np.empty((len(sums), table.shape[1]))
        sizes = (table.shape[1], part.start, part.stop)
        kernel.compiled.mix(kernel.chosen, True, *sizes, table, sums, weights)
        return weights

    return sum(in_threads(total, len(table), _SECONDS_FOR_A_NUMBER * table.size))


def _suits_kernel(table: Array) -> bool:
    return kernel.chosen is not None and isinstance(table, np.ndarray) and table.dtype == np.float64
