"""Lead from `data=files` or `data=arrays` to the reader that suits what the path holds."""

import re
from collections import defaultdict
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from omegaconf import DictConfig, OmegaConf

from spdlearn._base import InputError, listed
from spdlearn.data.readers import (
    ARRAY_SUFFIXES,
    find_recordings,
    holds_trials,
    make_choices,
    suffix,
)
from spdlearn.tasks._inspect._command import data_defaults, given_keys

_PHYSIONET_TASKS = {
    (4, 8, 12): "imagined movements of the left and the right hand",
    (6, 10, 14): "imagined movements of both hands and both feet",
    (3, 7, 11): "movements of the left and the right hand",
    (5, 9, 13): "movements of both hands and both feet",
}


class Reader(NamedTuple):
    """A choice of `data=`, the keys that it needs, and why."""

    name: str
    keys: dict[str, Any]
    reason: str


def better_reader(cfg: DictConfig) -> tuple[DictConfig, str] | None:
    """Return the config with another reader and the reason, if one suits and takes its keys."""
    if cfg.data.name not in ("files", "arrays"):
        return None
    given = given_keys(cfg)
    try:
        reader = _recognise(given)
    except InputError:
        return None  # the reader that was asked for will say what is wrong
    defaults = data_defaults(reader.name)
    if reader.name == cfg.data.name or given.keys() - defaults.keys():
        return None
    if reader.name not in ("files", "arrays") and "runs" in given:
        return None  # a data set numbers its runs in its own way
    changed: Any = OmegaConf.to_container(cfg)
    return OmegaConf.create(changed | {"data": defaults | reader.keys | given}), reader.reason


def _recognise(given: dict[str, Any]) -> Reader:
    path: Any = given.get("path")
    files = find_recordings(path)[0]
    if isinstance(path, str) and (root := Path(path).expanduser()).exists():
        if (root / "dataset_description.json").is_file() and find_spec("mne_bids"):
            return Reader("bids", {}, "This is a BIDS data set, whose sidecars data=bids reads.")
        if all(re.fullmatch(r"A0[1-9][TE]\.(mat|gdf)", file.name) for file in files):
            reason = "These are named as BCI Competition IV 2a is, whose cues data=bci_iv_2a knows."
            return Reader("bci_iv_2a", {}, reason)
        if all(re.fullmatch(r"S\d{3}R\d\d\.edf", file.name) for file in files):
            return _physionet(files) or Reader("files", {}, "")
    if all(suffix(file) in ARRAY_SUFFIXES for file in files):
        labels = given.get("labels", given.get("events"))
        choices = make_choices(given.get("signal"), labels, given.get("axes"), None)
        if holds_trials(files, choices, given.get("pattern")):
            return Reader("arrays", {}, "These trials are already cut, which is for data=arrays.")
    return Reader("files", {}, "These are continuous recordings, which are for data=files.")


def _physionet(files: list[Path]) -> Reader | None:
    """Choose the runs of one task, since T1 and T2 mean different things in the others."""
    runs_of = defaultdict(set)
    for file in files:
        runs_of[int(file.name[1:4])].add(int(file.name[5:7]))
    for runs, task in _PHYSIONET_TASKS.items():
        if not (chosen := max((own & set(runs) for own in runs_of.values()), key=len)):
            continue
        reason = (
            "These are named as PhysioNet's motor imagery is, where T1 and T2 mean different "
            f"things in different runs. data=physionet knows which. The command takes {task}."
        )
        keys: dict[str, Any] = {"runs": sorted(chosen)}
        if lacking := [subject for subject, own in runs_of.items() if not chosen <= own]:
            keys["subjects"] = [subject for subject in runs_of if subject not in lacking]
            reason += f" It leaves out subject {listed(lacking)}, for want of those runs."
        return Reader("physionet", keys, reason)
    return None
