"""Write a config's data as a command that a shell and Hydra read back."""

import re
import shlex
from importlib.resources import files
from typing import Any

import yaml
from omegaconf import DictConfig, OmegaConf


def data_defaults(name: str) -> dict[str, Any]:
    """Return the keys of `data=name`, with their defaults."""
    folder = files("spdlearn.conf")
    defaults = yaml.safe_load((folder / "config.yaml").read_bytes())["data"]
    if (own := folder / "data" / f"{name}.yaml").is_file():
        defaults |= yaml.safe_load(own.read_bytes())
    return defaults


def given_keys(cfg: DictConfig) -> dict[str, Any]:
    """Return the keys of `data` that differ from their defaults."""
    defaults = data_defaults(cfg.data.name) | {"name": cfg.data.name}
    given: Any = OmegaConf.to_container(cfg.data)
    return {key: value for key, value in given.items() if value not in (defaults.get(key), "auto")}


def command(cfg: DictConfig, changes: dict[str, Any], *others: str) -> str:
    """Return the command for the config's data, with changes to its keys and further words."""
    values = given_keys(cfg) | changes
    keys = sorted(values, key=lambda key: key != "path")
    words = [f"data={cfg.data.name}", *(f"data.{key}={_hydra(values[key])}" for key in keys)]
    return " ".join(map(_shell, ["spdlearn", *words, *others]))


def _hydra(value: Any) -> str:
    """Write a value in the grammar of Hydra's overrides."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_hydra(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(_hydra, value)) + "]"
    if not isinstance(value, str):
        return "null" if value is None else str(value)
    bare = re.fullmatch(
        r"0|[1-9]\d*|(?!(null|true|false|inf|nan)$)[a-z/~_][\w/.-]*", value, re.I | re.A
    )
    escaped = re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + "\\'" * bool(m[2]), value)
    return value if bare else "'" + escaped.replace("${", "\\${") + "'"


def _shell(word: str) -> str:
    plain = shlex.quote(word) == word or re.search(r'["$`\\!]', word)
    return shlex.quote(word) if plain else f'"{word}"'
