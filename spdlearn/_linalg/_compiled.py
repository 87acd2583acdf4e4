"""Hand batches to the compiled kernel, where there is one and it beats LAPACK."""

import numpy as np

from spdlearn._base import InputError, kernel
from spdlearn._linalg._threads import in_threads

_SOLVED, _NOT_FINITE = 0, 1  # the kernel's answers; any other leaves the batch to LAPACK
_NOTHING = np.empty(0)
_SHARED_FROM = 50_000  # numbers in a batch, below which threads are not even considered


class NotFiniteError(InputError, np.linalg.LinAlgError):
    """A matrix to decompose holds NaN or infinity."""

    def __init__(self, message: str = "A matrix holds NaN or infinity.") -> None:
        super().__init__(message)


def in_kernel(
    name: str, matrices: np.ndarray, with_matrices: bool = True
) -> tuple[np.ndarray, np.ndarray] | None:
    """Run "eigh" or "invert" on float64 matrices. Each gives (..., C) and (..., C, C).

    Returns None where LAPACK has to do it.
    """
    size = matrices.shape[-1]
    if kernel.chosen is None or not matrices.size:
        return None
    count = matrices.size // size**2
    if size > _largest_size(count):
        return None
    function, matrices = getattr(kernel.compiled, name), np.ascontiguousarray(matrices)
    numbers = np.empty(matrices.shape[:-1])
    results = np.empty(matrices.shape) if with_matrices else _NOTHING

    if matrices.size < _SHARED_FROM:
        answers = [function(kernel.chosen, size, matrices, numbers, results)]
    else:
        buffers = [each.reshape(count, -1) for each in (matrices, numbers, results)]
        answers = in_threads(
            lambda part: function(kernel.chosen, size, *(each[part] for each in buffers)),
            count,
            seconds=1e-8 * matrices.size,
        )
    if _NOT_FINITE in answers:
        raise NotFiniteError
    return (numbers, results) if max(answers) == _SOLVED else None


def _largest_size(count: int) -> int:
    """The largest size at which the kernel beats LAPACK, which takes one matrix at a time."""
    if count == 1:
        return 32
    if kernel.lanes() == 2:
        return 44
    if count < 4:
        return 64
    return 80 if count < 16 else 128
