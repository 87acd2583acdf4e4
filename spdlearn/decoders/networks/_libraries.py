"""The networks that other libraries offer, by name. Nothing but those libraries is imported."""

import warnings
from types import ModuleType
from typing import Any

from torch import nn

from spdlearn._base import InputError, check_choice, import_extra, listed, shortened, suggest
from spdlearn.models import import_braindecode

LIBRARIES = ("braindecode", "spd_learn")

_DOWNLOADS = "it downloads a table of channels when it is built"
_UNUSABLE = {
    "REVE": _DOWNLOADS,
    "STEEGFormer": _DOWNLOADS,
    "TensorCSPNet": "it takes covariances in several bands and windows, and not trials",
}


def find_architecture(library: str, name: object) -> type[nn.Module]:
    """Return one of a library's networks, or say why it cannot be had."""
    check_choice("model.library", library, LIBRARIES)
    known = _architectures(library)
    if name in _UNUSABLE and name in known:
        raise InputError(f"{library}'s {name} cannot be run by name, since {_UNUSABLE[str(name)]}.")
    if name not in known:
        in_any_case = {each.lower(): each for each in known}.get(str(name).lower())
        hint = suggest(in_any_case or str(name), known)
        raise InputError(
            f"`model.architecture`={shortened(name)} is not one of {library}'s networks.{hint} "
            f"It has {listed(sorted(known.keys() - _UNUSABLE.keys()), limit=100)}."
        )
    return known[str(name)]


def known_network(dotted: object) -> type[nn.Module] | None:
    """Return the network of a name such as braindecode.models.ATCNet; None for any other name.

    These are the classes that a saved model may name without being trusted.
    """
    library, *path = str(dotted).split(".")
    if library not in (*LIBRARIES, "spdlearn") or len(path) < 2 or path[0] != "models":
        return None
    if path[-1] in _UNUSABLE:
        return None
    return _architectures(library).get(path[-1])


def lasting_name(network: Any) -> str | None:
    """The name of a known network that holds wherever its library moves the class."""
    library = str(getattr(network, "__module__", "")).partition(".")[0]
    name = f"{library}.models.{getattr(network, '__name__', '')}"
    return name if known_network(name) is network else None


def _architectures(library: str) -> dict[str, type[nn.Module]]:
    models = _models(library)
    kind = models.EEGModuleMixin if library == "braindecode" else nn.Module
    offered = {name: getattr(models, name, None) for name in models.__all__}
    return {
        name: value
        for name, value in offered.items()
        if isinstance(value, type) and issubclass(value, kind) and issubclass(value, nn.Module)
    }


def _models(library: str) -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the libraries' own deprecations
        if library == "braindecode":
            return import_braindecode()
        return import_extra(f"{library}.models", library)
