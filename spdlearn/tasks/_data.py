"""From the `data` group of a config to recordings or trials."""

import warnings
from collections.abc import Callable
from copy import deepcopy
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path
from typing import Any

from hydra.utils import get_object
from omegaconf import DictConfig, OmegaConf

from spdlearn._base import DataWarning, InputError
from spdlearn.data import (
    Preprocessing,
    Recording,
    Trials,
    as_names,
    cached,
    cut_trials,
    default_folder,
    prepare,
    read_bci_iv_2a,
    read_bids,
    read_files,
    read_moabb,
    read_physionet,
    simulate,
    simulate_evoked,
    simulate_meg,
    simulate_ssvep,
)
from spdlearn.data.preprocessing import adapt_trials, unused_settings, whole_trial, without
from spdlearn.data.readers import (
    bci_iv_2a_files,
    bids_files,
    files_read,
    make_dataset,
    moabb_files,
    physionet_files,
)

_SETTINGS = [field.name for field in fields(Preprocessing)]
# The readers whose trials are cached, each with what lists its files from the same arguments.
_FILES: dict[Any, Callable[..., list[Path]]] = {
    read_bci_iv_2a: bci_iv_2a_files,
    read_bids: bids_files,
    read_files: files_read,
    read_moabb: moabb_files,
    read_physionet: physionet_files,
}
# The readers that make or fetch every sample at once.
_EAGER = (simulate, simulate_evoked, simulate_meg, simulate_ssvep, read_moabb)


def preprocessing(cfg: DictConfig) -> Preprocessing:
    """Return the config's preprocessing. A band or a window of `auto` gets its value in `cfg`."""
    if automatic := [key for key in ("band", "window") if cfg.data.get(key) == "auto"]:
        cfg.data.update(dict.fromkeys(automatic))
        first = next((own() for own in one_config_each(cfg).values()), cfg)
        values = whole_trial(read(first), preprocessing(cfg))
        cfg.data.update({key: values[key] for key in automatic})
    data = _plain(cfg)
    return Preprocessing(**{key: data[key] for key in _SETTINGS if key in data})


def one_config_each(cfg: DictConfig) -> dict[str, Callable[[], DictConfig]]:
    """For a reader that makes or fetches every sample at once: what gives each subject's config.

    It is empty for other readers, and for a config that the reader must be left to refuse.
    """
    data = _plain(cfg)
    if get_object(data["_target_"]) not in _EAGER:
        return {}
    names = as_names("subjects", data.get("subjects")) or ()
    if not names and data.get("dataset"):
        names = tuple(map(str, make_dataset(data["dataset"], data.get("options")).subject_list))
    rhythms = data.get("rhythm")
    if isinstance(rhythms, list) and len(rhythms) != len(names):
        return {}

    def only(number: int) -> DictConfig:
        own = deepcopy(cfg)
        own.data.subjects = [names[number]]
        if isinstance(rhythms, list):  # one for each subject
            own.data.rhythm = rhythms[number]
        return own

    return {name: partial(only, number) for number, name in enumerate(names)}


def read(cfg: DictConfig) -> list[Recording] | Trials:
    """Return what the config's reader reads."""
    return get_object(cfg.data._target_)(**_arguments(cfg))


def load_trials(
    cfg: DictConfig, settings: Preprocessing | None = None, *, labelled: bool = True
) -> Trials:
    """Return preprocessed trials. `settings` replaces the config's; see `cut_trials`."""

    def make() -> Trials:
        return as_trials(cfg, read(cfg), settings, labelled=labelled)

    return through_cache(cfg, None, make, settings, labelled=labelled)


def through_cache(
    cfg: DictConfig,
    part: object,
    make: Callable[[], Trials],
    settings: Preprocessing | None = None,
    *,
    labelled: bool = True,
) -> Trials:
    """Return what `make` does, or the cache's copy. `part` says which of the trials: None, all."""
    find_files = _FILES.get(get_object(cfg.data._target_))
    if find_files is None or (folder := _cache_folder(cfg.cache)) is None:
        return make()
    arguments = _arguments(cfg)
    request = [cfg.data._target_, arguments, asdict(settings or preprocessing(cfg)), labelled, part]
    return cached(folder, request, find_files(**arguments), make)


def as_trials(
    cfg: DictConfig,
    data: list[Recording] | Trials,
    settings: Preprocessing | None = None,
    *,
    labelled: bool = True,
) -> Trials:
    """Preprocess what `read` returned."""
    if not isinstance(data, Trials):
        return cut_trials(data, settings or preprocessing(cfg), labelled=labelled)
    if settings is None:
        settings = preprocessing(cfg)
        unused = unused_settings(data, settings)
        for key, reason in unused.items():
            message = f"data.{key} cannot apply to {source_of(cfg)}: {reason}."
            warnings.warn(message, DataWarning, stacklevel=2)
        settings = without(settings, unused)
    return adapt_trials(data, settings, labelled=labelled, source=source_of(cfg))


def load_recordings(
    cfg: DictConfig, settings: Preprocessing | None = None, *, labelled: bool = True
) -> list[Recording]:
    """Return continuous recordings. `settings` replaces the config's; see `prepare`."""
    if isinstance(data := read(cfg), Trials):
        raise InputError(
            f"{source_of(cfg)} holds trials that are already cut, and this task needs continuous "
            "recordings. Give them with data=files."
        )
    return prepare(data, settings or preprocessing(cfg), labelled=labelled)


def _cache_folder(cache: object) -> Path | None:
    if cache is True:
        return default_folder()
    return None if cache in (False, None) else Path(str(cache)).expanduser()


def _plain(cfg: DictConfig) -> Any:
    return OmegaConf.to_container(cfg.data, resolve=True)


def _arguments(cfg: DictConfig) -> dict[str, Any]:
    others = {"name", "_target_", *_SETTINGS}
    return {key: value for key, value in _plain(cfg).items() if key not in others}


def source_of(cfg: DictConfig) -> str:
    """Return what messages call the config's data."""
    return str(cfg.data.get("path") or f"data={cfg.data.name}")
