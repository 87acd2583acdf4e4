"""Where the sensors are, and the sphere that stands in for the head among them."""

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.optimize import least_squares

from spdlearn._errors import InputError

_USUAL_CENTRE = np.array([0.0, 0.01, 0.04])  # of a head, in MNE's head frame
_CENTRE_SPREAD = 0.005  # from head to head
_HELMET_GAP = 0.015  # from the scalp to the nearest MEG sensor
_RADII = (0.04, 0.13)  # of any head
_HEAD_SHAPE = 30  # digitised points that are enough to outline a head


def sensor_positions(info: mne.Info) -> np.ndarray:
    """Return the channels' positions, (channels, 3), in metres and head coordinates."""
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    if (unknown := ~(np.isfinite(positions).all(axis=1) & positions.any(axis=1))).any():
        names = np.array(info["ch_names"])[unknown].tolist()
        listed = ", ".join(names[:6]) + (", …" if len(names) > 6 else "")
        raise InputError(
            f"{len(names)} of the {len(unknown)} channels have no position ({listed}), and a head "
            "model needs one for each. Use standard names such as C3 or a file that holds a "
            "montage, or leave them out of data.channels."
        )
    if (meg := np.isin(info.get_channel_types(), ["mag", "grad"])).any():
        if info["dev_head_t"] is None:
            raise InputError(
                "The MEG sensors have no position relative to the head (info['dev_head_t'] is "
                "missing). Use the original recording, or give a head model with forward=FILE."
            )
        positions[meg] = mne.transforms.apply_trans(info["dev_head_t"], positions[meg])
    return positions


def fit_sphere(info: mne.Info) -> tuple[np.ndarray, float]:
    """Return the centre and the radius of a spherical scalp, in metres and head coordinates.

    It is fitted to the EEG electrodes. For MEG alone it is fitted to the digitised head shape, or
    else it is concentric with the helmet and 15 mm inside the nearest sensor.
    """
    positions = sensor_positions(info)
    scalp = positions[np.array(info.get_channel_types()) == "eeg"]
    if not len(scalp):
        scalp = _head_shape(info)
    points = scalp if len(scalp) else positions

    def misfit(centre: np.ndarray, pull: float) -> np.ndarray:
        radii = np.linalg.norm(points - centre, axis=1)
        return np.concatenate([radii - radii.mean(), pull * (centre - _USUAL_CENTRE)])

    # A few electrodes, or a cap on the crown alone, say little about the centre. So it is drawn
    # to the usual one, as far as the points' own scatter about a sphere makes them unreliable.
    rough = least_squares(misfit, _USUAL_CENTRE, args=(0.1,))
    pull = max(0.1, rough.fun[:-3].std() / _CENTRE_SPREAD)
    centre = least_squares(misfit, rough.x, args=(pull,)).x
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
