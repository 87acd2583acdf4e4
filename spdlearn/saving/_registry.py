"""The classes that a saved model may name. A name never changes, wherever its class moves."""

import pkgutil
from typing import Any

from spdlearn._base import InputError

_CLASSES = {
    "decoders.BandSPDNetClassifier": "spdlearn.decoders:BandSPDNetClassifier",
    "decoders.CNNSPDNetClassifier": "spdlearn.decoders:CNNSPDNetClassifier",
    "decoders.CSPLDA": "spdlearn.decoders:CSPLDA",
    "decoders.EEGNetClassifier": "spdlearn.decoders:EEGNetClassifier",
    "decoders.LearnedBandClassifier": "spdlearn.decoders:LearnedBandClassifier",
    "decoders.MDM": "spdlearn.decoders:MDM",
    "decoders.NetworkClassifier": "spdlearn.decoders:NetworkClassifier",
    "decoders.SPDNetClassifier": "spdlearn.decoders:SPDNetClassifier",
    "decoders.TangentLR": "spdlearn.decoders:TangentLR",
    "source.SourceClassifier": "spdlearn.source:SourceClassifier",
    "switch.CSPSwitch": "spdlearn.switch:CSPSwitch",
    "switch.RiemannSwitch": "spdlearn.switch:RiemannSwitch",
}


def name_of(estimator: Any) -> str:
    """Return the name under which this estimator's class is saved."""
    kind = type(estimator)
    for name, home in _CLASSES.items():
        if home.endswith(f":{kind.__name__}") and find_class(name) is kind:
            return name
    raise InputError(f"Only spdlearn's own decoders can be saved, and not {kind.__name__}.")


def find_class(name: str) -> Any:
    """Return the class that a saved model names, or None if there is no such class."""
    return pkgutil.resolve_name(_CLASSES[name]) if name in _CLASSES else None
