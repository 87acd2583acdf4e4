"""A fitted estimator together with the channels and the preprocessing that it expects."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from spdlearn.data import Preprocessing
from spdlearn.decoders._storage import read_model, write_model


@dataclass(frozen=True, kw_only=True)
class TrainedDecoder:
    """What `load_decoder` returns.

    Attributes:
        estimator: the fitted estimator, which takes preprocessed data in the order of `ch_names`.
        ch_names, sfreq, preprocessing: the input that it was trained on.
        classes: the labels that it predicts; for a switch, the events that it detects.
        origin: where it came from: its `model`, `data`, `subject`, `session` and `seed`.
        reference: with `align=recenter`, the mean covariance that causal re-centring starts from.
    """

    estimator: Any
    ch_names: list[str]
    sfreq: float | None
    preprocessing: Preprocessing
    classes: list[str]
    origin: dict[str, Any] = field(default_factory=dict)
    reference: np.ndarray | None = None

    def save(self, path: str | Path) -> None:
        """Write a safetensors file that `load_decoder` opens."""
        context = {name: value for name, value in vars(self).items() if name != "estimator"}
        context["preprocessing"] = asdict(self.preprocessing)
        write_model(Path(path), self.estimator, context)


def load_decoder(path: str | Path) -> TrainedDecoder:
    """Open a saved model. This runs no code from the file."""
    estimator, context = read_model(Path(path))
    context["preprocessing"] = Preprocessing(**context["preprocessing"])
    return TrainedDecoder(estimator=estimator, **context)
