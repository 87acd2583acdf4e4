"""A fitted estimator together with the channels and the preprocessing that it expects."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from spdlearn._base import InputError, Trust, listed, trusting
from spdlearn.data import (
    Preprocessing,
    Trials,
    are_covariances,
    match_channels,
    mix_channels,
    sessions_of,
    to_trials,
)
from spdlearn.decoders import InputMap, RunningMean, needs_sensor_space
from spdlearn.saving._format import read_model, write_model
from spdlearn.switch import Switch, detect


@dataclass(frozen=True, kw_only=True, eq=False)
class TrainedDecoder:
    """What `load_decoder` returns.

    Attributes:
        estimator: the fitted estimator, which takes preprocessed data in the order of `ch_names`.
        ch_names, sfreq, preprocessing: the input that it was trained on.
        classes: the labels that it predicts; for a switch, the events that it detects.
        origin: where it came from: its `model`, `data`, `subject`, `session` and `seed`.
        reference: with `align=recenter`, the mean covariance that causal re-centring starts from.
        gains: with mixed sensor types, the factors that bring the channels to one size.
    """

    estimator: Any
    ch_names: list[str]
    sfreq: float | None
    preprocessing: Preprocessing
    classes: list[str]
    origin: dict[str, Any] = field(default_factory=dict)
    reference: np.ndarray | None = field(default=None, repr=False)
    gains: np.ndarray | None = field(default=None, repr=False)

    def predict(self, data: Any, *, ch_names: Sequence[str] | None = None) -> Any:
        """Return each trial's class; for a switch, a table of the triggers.

        Args:
            data: a path, an MNE Raw or Epochs, or recordings, which get the saved preprocessing;
                or `Trials` or an array, which are taken as preprocessed. A recording is cut at
                its cues, or into consecutive windows if it has no events.
            ch_names: the channels of an array, if they are not `self.ch_names`.
        """
        if self._is_switch:
            return detect(self.estimator, self.preprocessing, data)
        best = self.predict_proba(data, ch_names=ch_names).argmax(axis=1)
        return self.estimator.classes_[best]

    def predict_proba(self, data: Any, *, ch_names: Sequence[str] | None = None) -> np.ndarray:
        """Return the probabilities of `classes` for each trial. See `predict`.

        A re-centred decoder whitens each trial by the mean of the earlier ones of its session.
        """
        if self._is_switch:
            raise InputError("A switch gives triggers, not probabilities. Call predict.")
        if isinstance(data, np.ndarray):
            return self._session_proba(self._in_order(data, ch_names))
        return self._trials_proba(to_trials(data, self.preprocessing, labelled=False))

    def stream(self, *, weight: float = 1.0) -> Callable[[np.ndarray], np.ndarray]:
        """Return a function from one preprocessed window to its class probabilities.

        It carries the state of causal re-centring, so make a new one for each session.

        Args:
            weight: how much of a trial each window counts for: its step over its length.
        """
        inputs = self._inputs
        running = None if self.reference is None else RunningMean(self.reference)

        def decode(window: np.ndarray) -> np.ndarray:
            X = np.asarray(window, dtype=float)[None]
            matrix = inputs.matrix(running.mean if running else None, self.reference)
            probabilities = self.estimator.predict_proba(mix_channels(matrix, X))[0]
            if running is not None and X.any():
                running.update(inputs.covariances(X)[0], weight)
            return probabilities

        return decode

    def fine_tune(self, data: Any, **options: Any) -> Self:
        """Return a copy of a network decoder that has trained further on one session's trials.

        Args:
            data: a path, an MNE Raw or Epochs, recordings or `Trials`, with labels.
            options: see `NetworkClassifier.fine_tune`.
        """
        if not hasattr(self.estimator, "fine_tune"):
            raise InputError(
                f"Only networks can be fine-tuned, not {type(self.estimator).__name__}."
            )
        trials = to_trials(data, self.preprocessing)
        centre = None if self.reference is None else self._inputs.centre(trials.X)
        X = mix_channels(self._inputs.matrix(centre, self.reference), trials.X)
        estimator = self.estimator.fine_tune(X, trials.y, **options)
        return replace(self, estimator=estimator, reference=centre)

    def save(self, path: str | Path) -> None:
        """Write a safetensors file that `load_decoder` opens."""
        context = {name: value for name, value in vars(self).items() if name != "estimator"}
        context["preprocessing"] = asdict(self.preprocessing)
        write_model(Path(path), self.estimator, context)

    @property
    def _is_switch(self) -> bool:
        return isinstance(self.estimator, Switch)

    @property
    def _inputs(self) -> InputMap:
        return InputMap(self.gains, needs_sensor_space(self.estimator))

    def _trials_proba(self, trials: Trials) -> np.ndarray:
        probabilities = np.empty((len(trials), len(self.estimator.classes_)))
        for index in sessions_of(trials).values():
            probabilities[index] = self._session_proba(trials.X[index])
        return probabilities

    def _session_proba(self, X: np.ndarray) -> np.ndarray:
        if self.reference is None:
            return self.estimator.predict_proba(mix_channels(self._inputs.matrix(None, None), X))
        return np.stack(list(map(self.stream(), X)))

    def _in_order(self, X: np.ndarray, ch_names: Sequence[str] | None) -> np.ndarray:
        names = self.ch_names if ch_names is None else list(ch_names)
        if X.ndim != 3 or X.shape[1] != len(names):
            raise InputError(f"Expected (trials, {len(names)}, samples), but got {X.shape}.")
        if ch_names is None:
            return X
        picks = match_channels(self.ch_names, names, source="the array")
        return X[:, picks][:, :, picks] if are_covariances(X) else X[:, picks]


def load_decoder(path: str | Path, *, trust: Trust = None) -> TrainedDecoder:
    """Open a saved model. The file holds no code, and imports none unless you trust it.

    Parameters
    ----------
    path : str or Path
        A model's ``.safetensors`` file, or a result folder that holds only one.
    trust : str, class or list of those, optional
        Networks and decoders that the file may name, such as "my_package.MyNet". spdlearn's,
        braindecode's and spd_learn's need no mention. Any other is refused before it is imported.

    Returns
    -------
    TrainedDecoder
        The fitted estimator, with the channels and the preprocessing that it expects.
    """
    path = Path(path).expanduser()
    if path.is_dir():
        models = sorted([*path.glob("models/*.safetensors"), *path.glob("*.safetensors")])
        if len(models) != 1:
            names = listed(str(model.relative_to(path)) for model in models) or "none"
            raise InputError(f"{path} is a folder. Name one saved model in it: it has {names}.")
        (path,) = models
    with trusting(trust):
        estimator, context = read_model(path)
    context["preprocessing"] = Preprocessing(**context["preprocessing"])
    return TrainedDecoder(estimator=estimator, **context)
