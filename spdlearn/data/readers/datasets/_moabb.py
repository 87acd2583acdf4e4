"""The imagery, P300 and SSVEP data sets of MOABB (Jayaram and Barachant, 2018)."""

import inspect
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
import numpy as np

from spdlearn._base import InputError, check_memory, import_extra, shortened, suggest
from spdlearn.data._containers import Recording
from spdlearn.data._names import Names, choose, select
from spdlearn.data.readers._finding import existing

_PARADIGMS = ("imagery", "p300", "ssvep")


def read_moabb(
    dataset: Any,
    *,
    path: str | Path | None = None,
    subjects: Names = None,
    sessions: Names = None,
    runs: Names = None,
    options: Mapping[str, Any] | None = None,
) -> list[Recording]:
    """Read an imagery, P300 or SSVEP data set of MOABB, which downloads it on first use.

    As in MOABB (Jayaram and Barachant, 2018), an event stands at the start of the data set's task
    interval. Cutting a window that ends after that interval gives a warning.

    Parameters
    ----------
    dataset : str or moabb.datasets.base.BaseDataset
        The data set, or its name, such as "BNCI2014_001".
    path : str or Path, optional
        The folder for the downloads, in place of MNE_DATA and MNE_DATASETS_<NAME>_PATH.
    subjects, sessions, runs : str, int or list of those, optional
        Those to read, as the data set names them. By default all.
    options : dict, optional
        The arguments of the data set's class.

    Returns
    -------
    list of Recording
        One for each run, loaded whole.
    """
    source = make_dataset(dataset, options)
    title = type(source).__name__
    known = {str(subject): subject for subject in source.subject_list}
    codes = {str(code): name for name, own in source.event_id.items() for code in np.ravel(own)}
    length = float(source.interval[1] - source.interval[0])
    recordings: list[Recording] = []
    chosen = choose("subject", subjects, known, source=title)
    for subject in chosen:
        with downloading(f"{title}'s subject {subject}", path):
            data = source.get_data([known[subject]])[known[subject]]
        origins = [(subject, session, run) for session in data for run in data[session]]
        for i in select(origins, None, sessions, runs, f"{title}'s subject {subject}"):
            _, session, run = origins[i]
            name = f"{title} (subject {subject}, session {session}, run {run})"
            raw, optional = data[session][run], frozenset({"bnci_artifact"})
            recordings.append(
                Recording(raw, subject, session, run, name, codes, optional, task_length=length)
            )
        if subject == chosen[0]:
            size = sum(8 * r.raw.info["nchan"] * r.raw.n_times for r in recordings if r.raw.preload)
            what = f"{len(chosen)} subjects of {title}"
            check_memory(
                size * (len(chosen) - 1), what, "Take fewer `data.subjects`, or sweep them."
            )
    return recordings


def moabb_files(**_: Any) -> list[Path]:
    """Published data sets do not change, so what `read_moabb` reads depends on MOABB alone."""
    return [Path(str(import_extra("moabb", "moabb").__file__))]


def make_dataset(dataset: Any, options: Mapping[str, Any] | None = None) -> Any:
    """Return the data set of this name, in any case and with - or _."""
    module = import_extra("moabb.datasets", "moabb")
    base = import_extra("moabb.datasets.base", "moabb").BaseDataset
    if not isinstance(dataset, base):
        classes = {
            name: kind
            for name, kind in inspect.getmembers(module, inspect.isclass)
            if issubclass(kind, base)
        }
        key = str(dataset).lower().replace("-", "_")
        if (kind := {name.lower(): kind for name, kind in classes.items()}.get(key)) is None:
            raise InputError(
                f"`data.dataset` must name a data set of MOABB, such as "
                f"BNCI2014_001, not {dataset}."
                f"{suggest(str(dataset), classes)}"
            )
        try:
            dataset = kind(**(options or {}))
        except (TypeError, ValueError) as error:
            raise InputError(f"`data.options` does not suit {kind.__name__}: {error}") from error
    if dataset.paradigm not in _PARADIGMS:
        raise InputError(
            f"{type(dataset).__name__} is a {dataset.paradigm} data set. Choose one of "
            "imagery, P300 or SSVEP."
        )
    return dataset


@contextmanager
def downloading(what: str, folder: str | Path | None = None) -> Iterator[None]:
    """Keep downloads in this folder, and turn a failed one into a refusal."""
    before: dict[str, str | None] = {}
    if folder is not None:
        # A data set's own setting, in the environment or in MNE's config, wins over MNE_DATA.
        settings = [*os.environ, *mne.get_config()]
        keys = ["MNE_DATA", *(key for key in settings if re.fullmatch("MNE_DATASETS_.+_PATH", key))]
        before = {key: os.environ.get(key) for key in keys}
        os.environ.update(dict.fromkeys(keys, str(existing(folder).resolve())))
    try:
        with mne.use_log_level("error"):
            yield
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{what} could not be downloaded or read ({shortened(error, 150)}). "
            "Check the connection, or give a folder that holds it with `data.path`=DIR."
        ) from error
    finally:
        for key, value in before.items():
            if value is None:
                os.environ.pop(key, None)
            else:
                os.environ[key] = value
