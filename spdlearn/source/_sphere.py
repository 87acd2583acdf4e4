"""Where the sensors are, and the sphere that stands in for the head among them."""

import mne
import numpy as np
from mne.io.constants import FIFF

from spdlearn._base import InputError, listed
from spdlearn.data import has_position, sensor_positions, sphere_centre

_CENTRE_SPREAD = 0.005  # from head to head
_HELMET_GAP = 0.015  # from the scalp to the nearest MEG sensor
_RADII = (0.04, 0.13)  # of any head
_HEAD_SHAPE = 30  # digitised points that are enough to outline a head


def known_positions(info: mne.Info) -> np.ndarray:
    """Return `sensor_positions`, unless a channel has none."""
    if (unknown := ~has_position(info)).any():
        names = np.array(info["ch_names"])[unknown].tolist()
        raise InputError(
            f"{len(names)} of the {len(unknown)} channels have no position ({listed(names, 6)}), "
            "and a head model needs one for each. Use standard names such as C3 or a file "
            "that holds a montage, or leave them out of `data.channels`."
        )
    if {"mag", "grad"} & set(info.get_channel_types()) and info["dev_head_t"] is None:
        raise InputError(
            "The MEG sensors have no position relative to the head (info['dev_head_t'] is "
            "missing). Use the original recording, or give a head model with forward=FILE."
        )
    return sensor_positions(info)


def fit_sphere(info: mne.Info) -> tuple[np.ndarray, float]:
    """Return the centre and the radius of a spherical scalp, in metres and head coordinates.

    It is fitted to the EEG electrodes. For MEG alone it is fitted to the digitised head shape, or
    else it is concentric with the helmet and 15 mm inside the nearest sensor.
    """
    positions = known_positions(info)
    scalp = positions[np.array(info.get_channel_types()) == "eeg"]
    if not len(scalp):
        scalp = _head_shape(info)
    points = scalp if len(scalp) else positions

    # A few electrodes, or a cap on the crown alone, say little about the centre. So it is drawn
    # to the usual one, as far as the points' own scatter about a sphere makes them unreliable.
    scatter = np.linalg.norm(points - sphere_centre(points, pull=0.1), axis=1).std()
    centre = sphere_centre(points, pull=max(0.1, scatter / _CENTRE_SPREAD))
    radii = np.linalg.norm(points - centre, axis=1)
    radius = float(radii.mean() if len(scalp) else radii.min() - _HELMET_GAP)
    if not _RADII[0] <= radius <= _RADII[1]:
        raise InputError(
            f"The channels' positions give a head of radius {radius:.3g} m. They must be in "
            "metres: correct the montage."
        )
    return centre, radius


def _head_shape(info: mne.Info) -> np.ndarray:
    """Return the digitised points of the scalp, without the face; none if there are only a few."""
    extra = [dot["r"] for dot in info["dig"] or () if dot["kind"] == FIFF.FIFFV_POINT_EXTRA]
    points = np.reshape(extra, (-1, 3))
    points = points[(points[:, 2] > 0) | (points[:, 1] < 0)]
    return points if len(points) >= _HEAD_SHAPE else points[:0]
