"""Describe the public names and the command's keys: python tests/formats/interface.py FILE.json"""

import importlib
import inspect
import json
import sys
from importlib import resources
from pathlib import Path

import yaml

PACKAGES = ["spdlearn"] + [
    f"spdlearn.{name}"
    for name in (
        *("cli", "data", "decoders", "evaluation", "geometry", "interpret"),
        *("models", "nn", "report", "source", "switch"),
    )
]


def parameters(value):
    """Return [name, kind, default] for each public parameter; None for what is not called."""
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        return None
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(value).parameters.values()
        if not each.name.startswith("_")
    ]


def members(kind):
    """Return the public methods and properties that spdlearn itself gives a class."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("spdlearn")]
    found = {name: inspect.getattr_static(kind, name) for base in ours for name in vars(base)}
    return {
        name: getattr(kind, name)
        for name, value in found.items()
        if not name.startswith(("_", "set_"))
        and (inspect.isroutine(value) or isinstance(value, property))
    }


def public_objects():
    """Return every public function, class and member by its dotted name."""
    objects = {}
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            objects[f"{package}.{name}"] = value = getattr(module, name)
            if inspect.isclass(value):
                objects |= {f"{package}.{name}.{k}": v for k, v in members(value).items()}
    return objects


def config_keys():
    """Return the dotted keys of each config file."""

    def keys(node, prefix=""):
        for key, value in node.items():
            yield prefix + key
            if isinstance(value, dict):
                yield from keys(value, f"{prefix}{key}.")

    root = Path(str(resources.files("spdlearn.conf")))
    return {
        file.relative_to(root).as_posix(): sorted(keys(yaml.safe_load(file.read_bytes()) or {}))
        for file in sorted(root.rglob("*.yaml"))
    }


if __name__ == "__main__":
    entries = {name: parameters(value) for name, value in public_objects().items()} | config_keys()
    lines = (f"{json.dumps(name)}: {json.dumps(entries[name])}" for name in sorted(entries))
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
