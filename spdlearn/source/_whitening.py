"""Bring the data and the lead field to one reference, and all sensor types to one scale."""

from pathlib import Path
from typing import TypeAlias

import mne
import numpy as np

from spdlearn._base import InputError
from spdlearn.data import match_channels

NoiseCovariance: TypeAlias = mne.Covariance | str | Path | None

RANK_TOLERANCE = 1e-10  # an eigenvalue below this share of the largest counts as zero


def whitener(sensors: mne.Info, covariance: np.ndarray, noise: NoiseCovariance) -> np.ndarray:
    """Return W, (rank, sensors), under which the noise is white. It serves data and lead field.

    W removes the average of the EEG, so the recorded reference does not matter, and whatever the
    projectors of `sensors` remove. Without `noise`, the sensors of a type have equal and
    independent noise, in proportion to that type's mean power in the data's `covariance`.
    """
    projector = _projector(sensors)
    kinds = np.array(sensors.get_channel_types())
    matrix = covariance if noise is None else _read_noise(noise, sensors)
    matrix = projector @ matrix @ projector.T
    power = np.array([matrix.diagonal()[kinds == kind].mean() for kind in kinds])
    if not power.all():
        raise InputError(
            f"The {kinds[power.argmin()]} channels hold no signal once they are referenced. "
            "Give two or more that differ, or leave them out of `data.channels`."
        )
    if noise is None:
        matrix = (projector * power) @ projector.T
    scale = 1 / np.sqrt(power)  # volts and teslas in one matrix would defeat the test of rank
    values, vectors = positive_eigenpairs(scale[:, None] * matrix * scale)
    return (vectors / np.sqrt(values)).T * scale @ projector


def positive_eigenpairs(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues, (rank,), and eigenvectors, (n, rank), that span a matrix's range."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > RANK_TOLERANCE * values[-1]
    return values[kept], vectors[:, kept]


def _projector(sensors: mne.Info) -> np.ndarray:
    impulses = mne.EvokedArray(np.eye(sensors["nchan"]), sensors, verbose="error")
    for projection in impulses.info["projs"]:
        projection["active"] = False  # or MNE would not apply it again
    if "eeg" in sensors.get_channel_types():
        impulses.set_eeg_reference(projection=True, ch_type="eeg", verbose="error")
    return impulses.apply_proj(verbose="error").data


def _read_noise(noise: mne.Covariance | str | Path, sensors: mne.Info) -> np.ndarray:
    if isinstance(noise, mne.Covariance):
        cov, name = noise, "The noise covariance"
    else:
        try:
            cov, name = mne.read_cov(noise, verbose="error"), str(noise)
        except Exception as error:  # MNE's reader raises many kinds on a damaged file
            raise InputError(
                f"{noise} is missing, or is not a noise covariance. Give a -cov.fif, or null."
            ) from error
    rows = match_channels(sensors["ch_names"], cov.ch_names, source=name)
    return (np.diag(cov.data) if cov["diag"] else cov.data)[np.ix_(rows, rows)]
