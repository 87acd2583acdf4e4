"""A key that a saved config lacks, because it is older than the key, has its default."""

from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import Any

import yaml


def with_defaults(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return a run's config, with the default of each key that it lacks.

    The defaults are those of the model, the data and the task that the config names. So a new
    key's default must do what was done before the key existed.
    """
    if not isinstance(config.get("task"), Mapping):
        return dict(config)
    defaults = {key: value for key, value in _read("", "config").items() if key != "hydra"}
    for group, node in config.items():
        if isinstance(node, Mapping) and group != "task":
            choice = _read(group, _choice_of(group, node))
            # A choice that sets keys of other groups too has its own under the group's name.
            defaults = _filled({group: choice.get(group, choice)}, defaults)
    defaults = _filled(_read("task", str(config["task"].get("name"))), defaults)
    return _filled(config, defaults)


def _choice_of(group: str, node: Mapping[str, Any]) -> str:
    """The name of the YAML that a node came from. Some models go by their network's name."""
    if group == "model" and "library" in node:
        return str(node["library"])
    return "network" if group == "model" and "network" in node else str(node.get("name"))


def _filled(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    filled = dict(values)
    for key, default in defaults.items():
        if isinstance(default, Mapping) and isinstance(filled.get(key, {}), Mapping):
            filled[key] = _filled(filled.get(key, {}), default)
        elif key not in filled and "${" not in str(default):  # only Hydra resolves those
            filled[key] = list(default) if isinstance(default, list) else default
    return filled


def _read(group: str, name: str) -> dict[str, Any]:
    """One choice of a group, with the keys of the choices that it builds on."""
    if (text := _files().get((group, name))) is None:
        return {}
    values = yaml.safe_load(text)
    for parent in reversed(values.pop("defaults", [])):
        if isinstance(parent, str):
            values = _filled(values, _read(group, parent))
    return values


@cache
def _files() -> dict[tuple[str, str], str]:
    root = resources.files("spdlearn.conf")
    folders = {"": root} | {each.name: each for each in root.iterdir() if each.is_dir()}
    return {
        (group, file.name.removesuffix(".yaml")): file.read_text("utf-8")
        for group, folder in folders.items()
        for file in folder.iterdir()
        if file.name.endswith(".yaml")
    }
