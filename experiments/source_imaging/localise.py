"""How far the beamformer's highest t lies from a simulated source, and where a real response lies.

    python experiments/source_imaging/localise.py [somMDYO-18av.ds]

The simulated head shares neither its dipoles nor its layers with the sphere of the inverse. The
optional file is the CTF finger-stimulation average of MNE's testing data.
"""

import sys

import mne
import numpy as np

from spdlearn.data.simulation import ORIGIN, RADIUS, make_cap, pink_noise, rhythms
from spdlearn.source import (
    Beamformer,
    HeadModel,
    MinimumNorm,
    SourceClassifier,
    discrete_sources,
    t_maps,
)

RATE, N_TRIALS, N_TIMES, N_DIPOLES = 100, 60, 200, 300


def errors(n_electrodes: int, amplitude: float, n_sources: int = 20) -> np.ndarray:
    """Return the error in mm for rhythms of this amplitude, in units of a background dipole's."""
    rng, info = np.random.default_rng(1), make_cap(n_electrodes, RATE)
    outward = rng.normal(size=(N_DIPOLES, 3))
    outward[:, 2] = np.abs(outward[:, 2])
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    positions = ORIGIN + outward * rng.uniform(0.05, 0.072, (N_DIPOLES, 1))
    layers = {"relative_radii": (0.87, 0.9, 0.95, 1), "sigmas": (0.25, 1.8, 0.01, 0.45)}
    conductor = mne.make_sphere_model(ORIGIN, RADIUS, **layers)
    dipoles = discrete_sources(positions, rng.normal(size=(N_DIPOLES, 3)))
    true = mne.make_forward_solution(info, None, dipoles, conductor)
    fields = HeadModel(info, true, orientation="fixed").gain[..., 0]

    estimator = SourceClassifier(forward=HeadModel(info).forward, info=info)
    y, length, found = np.arange(N_TRIALS) % 2, N_TRIALS * N_TIMES, []
    under_the_cap = np.flatnonzero(outward[:, 2] > 0.5)[:n_sources]
    for source in under_the_cap:
        data = fields @ pink_noise((N_DIPOLES, length), RATE, rng)
        data += 0.1 * data.std() * rng.normal(size=data.shape)
        rhythm = amplitude * rhythms((1, length), RATE, 12, rng) * np.repeat(1 - y / 2, N_TIMES)
        X = (data + fields[:, [source]] * rhythm).reshape(-1, N_TRIALS, N_TIMES).swapaxes(0, 1)
        t = t_maps(estimator, X, y)
        found.append(t[["x_m", "y_m", "z_m"]].to_numpy()[t["t"].argmax()])
    return 1000 * np.linalg.norm(found - positions[under_the_cap], axis=1)


def real_response(path: str) -> None:
    raw = mne.io.read_raw_ctf(path)  # its first 313 samples are the average, from -49.6 ms
    evoked = mne.EvokedArray(raw.get_data(stop=313), raw.info, tmin=-0.0496, baseline=(None, 0))
    head, early = HeadModel(evoked.info, spacing=5), (evoked.times > 0.03) & (evoked.times < 0.065)
    for inverse in (MinimumNorm(depth=0.8), Beamformer(weight_norm="unit-noise-gain")):
        power = (inverse.fit(evoked.data, head).transform(evoked.data[:, early]) ** 2).sum(axis=1)
        source, sample = np.unravel_index(power.argmax(), power.shape)
        x, y, z = 1000 * head.positions[source]
        latency = 1000 * evoked.times[early][sample]
        print(f"{inverse}: peak at {latency:.0f} ms, at x={x:.0f} y={y:.0f} z={z:.0f} mm")


if __name__ == "__main__":
    mne.set_log_level("error")
    for n_electrodes, amplitude in ((64, 6), (64, 3), (22, 6)):
        mm = errors(n_electrodes, amplitude)
        print(
            f"Simulated, {n_electrodes} electrodes, amplitude {amplitude}: "
            f"{np.sum(mm <= 15)} of {len(mm)} within 15 mm, median {np.median(mm):.0f} mm, "
            f"largest {mm.max():.0f} mm"
        )
    if sys.argv[1:]:
        real_response(sys.argv[1])
