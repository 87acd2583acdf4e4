"""The classes that a saved model may name. A name never changes, wherever its class moves.

Any other class is a researcher's own. It is saved by its dotted name, and loads only if trusted.
"""

import pkgutil
from typing import Any

from spdlearn._base import InputError, Savable, dotted_name, import_trusted

_CLASSES = {
    "decoders.ArchitectureClassifier": "spdlearn.decoders:ArchitectureClassifier",
    "decoders.AugmentedLR": "spdlearn.decoders:AugmentedLR",
    "decoders.BandSPDNetClassifier": "spdlearn.decoders:BandSPDNetClassifier",
    "decoders.CCAClassifier": "spdlearn.decoders:CCAClassifier",
    "decoders.CNNSPDNetClassifier": "spdlearn.decoders:CNNSPDNetClassifier",
    "decoders.CSPLDA": "spdlearn.decoders:CSPLDA",
    "decoders.EEGNetClassifier": "spdlearn.decoders:EEGNetClassifier",
    "decoders.LearnedBandClassifier": "spdlearn.decoders:LearnedBandClassifier",
    "decoders.MDM": "spdlearn.decoders:MDM",
    "decoders.MultiViewClassifier": "spdlearn.decoders:MultiViewClassifier",
    "decoders.NetworkClassifier": "spdlearn.decoders:NetworkClassifier",
    "decoders.SPDNetClassifier": "spdlearn.decoders:SPDNetClassifier",
    "decoders.TSMNetClassifier": "spdlearn.decoders:TSMNetClassifier",
    "decoders.TangentLR": "spdlearn.decoders:TangentLR",
    "decoders.XdawnLR": "spdlearn.decoders:XdawnLR",
    "source.SourceClassifier": "spdlearn.source:SourceClassifier",
    "switch.CSPSwitch": "spdlearn.switch:CSPSwitch",
    "switch.RiemannSwitch": "spdlearn.switch:RiemannSwitch",
    "switch.TangentSwitch": "spdlearn.switch:TangentSwitch",
}


def name_of(estimator: Any) -> str:
    """Return the name under which this estimator's class is saved."""
    kind = type(estimator)
    for name, home in _CLASSES.items():
        if home.endswith(f":{kind.__name__}") and find_class(name) is kind:
            return name
    if not isinstance(estimator, Savable):
        raise InputError(
            f"{kind.__name__} cannot be saved, as it is no subclass of spdlearn.decoders.Decoder."
        )
    return dotted_name(kind)


def is_ours(name: str) -> bool:
    return name in _CLASSES


def find_class(name: str) -> Any:
    """Return the class that a saved model names, if it is ours or is trusted."""
    if name in _CLASSES:
        return pkgutil.resolve_name(_CLASSES[name])
    try:
        kind = import_trusted(name, "The saved model")
    except InputError as error:
        if name.partition(".")[0] not in {each.partition(".")[0] for each in _CLASSES}:
            raise
        raise InputError(f"{error}\nIf a later release wrote it, upgrade spdlearn.") from None
    if not (isinstance(kind, type) and issubclass(kind, Savable)):
        raise InputError(f"The saved model names {name} as its decoder, and that is no decoder.")
    return kind
