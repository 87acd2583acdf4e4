"""The ids of simulated subjects, sessions and runs, and the random numbers that each owns."""

import zlib

import numpy as np

from spdlearn._base import InputError
from spdlearn.data._names import Names, as_names


def seeded_generator(seed: int, *names: str) -> np.random.Generator:
    return np.random.default_rng([seed, *(zlib.crc32(name.encode()) for name in names)])


def checked_ids(key: str, ids: Names) -> list[str]:
    if (names := as_names(key, ids)) is None:
        raise InputError(f"`data.{key}` must list the ids to simulate, such as [1,2].")
    return list(names)
