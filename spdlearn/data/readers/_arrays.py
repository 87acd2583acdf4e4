"""Trials from a NumPy archive."""

import zipfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from spdlearn._base import InputError, check_channels, check_memory, listed
from spdlearn.data._channels import make_info
from spdlearn.data._containers import Trials
from spdlearn.data._names import ORIGIN, Names, as_text, select
from spdlearn.data.readers._finding import check_content, find_files
from spdlearn.data.readers._origins import Origin, find_origins

_KEYS = ("X", "y", "sfreq", "tmin", "ch_names", "onset", *ORIGIN)


def read_arrays(
    path: str | Path | Sequence[str | Path],
    *,
    subjects: Names = None,
    sessions: Names = None,
    runs: Names = None,
    pattern: str | None = None,
) -> Trials:
    """Read trials that are already cut and filtered from an `.npz` file.

    It holds `X`, (trials, channels, samples) or covariances, and the labels `y`. It may hold
    `sfreq`, `tmin`, `ch_names`, and each trial's `subject`, `session` and `run`.
    """
    files = find_files(path, [".npz"])
    named, notes = find_origins(files, pattern, one_each=True)
    parts = [_read(file, origin) for file, origin in zip(files, named, strict=True)]
    first = parts[0]
    for file, part in zip(files, parts, strict=True):
        if (part.ch_names, part.sfreq, part.tmin, part.X.shape[2]) != (
            first.ch_names,
            first.sfreq,
            first.tmin,
            first.X.shape[2],
        ):
            raise InputError(f"{file} and {files[0]} differ in their channels, rate or samples.")
    joined = {
        key: np.concatenate([getattr(part, key) for part in parts])
        for key in ("X", "y", "onset", *ORIGIN)
    }
    trials = replace(first, **joined, notes=(*notes, *(n for part in parts for n in part.notes)))
    origins = np.column_stack([trials.subject, trials.session, trials.run]).tolist()
    kept = select(origins, subjects, sessions, runs, path)
    return trials if len(kept) == len(trials) else trials[np.array(kept)]


def _read(path: Path, origin: Origin) -> Trials:
    arrays, others = _load(path)
    if "X" not in arrays:
        raise InputError(
            f"{path} has no array X, only {listed([*arrays, *others]) or 'nothing'}. "
            "Save it with numpy.savez(path, X=trials, y=labels)."
        )
    X = arrays["X"]
    if X.ndim != 3 or 0 in X.shape or X.dtype.kind not in "fiu":
        raise InputError(
            f"In {path}, X must be real numbers of shape (trials, channels, samples), "
            f"but is {X.dtype} of shape {X.shape}."
        )
    n_trials, n_chans, _ = X.shape
    check_channels(n_chans, path)
    names = _texts(path, "ch_names", arrays.get("ch_names", np.arange(n_chans) + 1), n_chans)
    if len(set(names)) < n_chans:
        raise InputError(f"In {path}, ch_names repeats a name. Give each channel its own.")
    sfreq = _number(path, "sfreq", arrays["sfreq"]) if "sfreq" in arrays else None
    if sfreq is not None and sfreq <= 0:
        raise InputError(f"In {path}, sfreq must be the sampling rate in Hz, not {sfreq:g}.")
    subject, session, run = (
        _texts(path, unit, arrays.get(unit, np.array(getattr(origin, unit))), n_trials)
        for unit in ORIGIN
    )
    onset = np.full(n_trials, np.nan)
    if "onset" in arrays and arrays["onset"].shape == onset.shape:
        onset = arrays["onset"] / ((sfreq or np.nan) if arrays["onset"].dtype.kind in "iu" else 1)
    return Trials(
        X=X.astype(np.float64, copy=False),
        y=_texts(path, "y", arrays.get("y", np.array("")), n_trials),
        subject=subject,
        session=session,
        run=run,
        onset=onset,
        info=make_info(names.tolist(), sfreq or 1.0),
        sfreq=sfreq,
        tmin=_number(path, "tmin", arrays.get("tmin", np.array(0))),
        notes=(f"{path}: did not use {listed(others)}.",) if others else (),
    )


def _load(path: Path) -> tuple[dict[str, np.ndarray], list[str]]:
    """Return the arrays that have a meaning here, and the names of the others."""
    check_content(path)
    if not zipfile.is_zipfile(path):
        raise InputError(
            f"{path} is cut off, or is not an .npz file. Save it with numpy.savez(path, X=trials, "
            "y=labels), or use data=files for a recording."
        )
    try:
        with np.load(path, allow_pickle=False) as archive:
            size = sum(member.file_size for member in archive.zip.infolist())
            check_memory(3 * size, path, "Split it by subject.")
            arrays = {key: np.asarray(archive[key]) for key in _KEYS if key in archive}
            return arrays, [key for key in archive if key not in _KEYS]
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy each have errors of their own
        if "allow_pickle" in str(error):
            raise InputError(
                f"{path} holds pickled objects, which could run code and are never loaded. Save "
                "plain arrays, with text as numpy.array(labels, dtype=str)."
            ) from error
        raise InputError(f"{path} is cut off or damaged. Copy or save it again.") from error


def _texts(path: Path, key: str, values: np.ndarray, count: int) -> np.ndarray:
    """Return `count` texts, where a single value stands for all and NaN for none."""
    if values.size != 1 and values.squeeze().shape != (count,):
        unit = "channels" if key == "ch_names" else "trials"
        raise InputError(
            f"In {path}, {key} has shape {values.shape}, but X has {count} {unit}. "
            "Give one value for each, and X as (trials, channels, samples)."
        )
    texts = ["" if value != value else as_text(value) for value in values.ravel().tolist()]
    return np.resize(texts, count)


def _number(path: Path, key: str, value: np.ndarray) -> float:
    if value.size != 1 or value.dtype.kind not in "fiu" or not np.isfinite(value).all():
        raise InputError(f"In {path}, {key} must be one number.")
    return float(value.item())
