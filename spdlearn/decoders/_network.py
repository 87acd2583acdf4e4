"""The estimator that wraps a torch network."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from sklearn.model_selection import train_test_split
from sklearn.utils.validation import check_is_fitted

from spdlearn._base import InputError
from spdlearn.decoders._decoder import ClassWeight, Decoder, plain
from spdlearn.models import Scaled
from spdlearn.training import Recipe, train

_VALIDATION_SHARE = 0.2


class NetworkDecoder(Decoder):
    """Trains what `_build` returns. Those of its parameters that `Recipe` names set the training.

    Attributes:
        network_: the trained torch module, on the CPU.
        history_: the loss and the accuracy in each epoch.
    """

    _fitted: ClassVar[tuple[str, ...]] = ("n_times_", "initial_taps_")
    _precision: ClassVar[str] = "32-true"
    _tuning: ClassVar[Mapping[str, Any]] = {}  # what else `fine_tune` changes in the recipe

    seed: int
    trainer: Mapping[str, Any] | None
    network_: Any
    history_: pd.DataFrame
    n_times_: int
    initial_taps_: np.ndarray | None

    def fit(self, X: Any, y: ArrayLike | None = None) -> Self:
        everything: Any = slice(None)
        (fitted,) = self.fit_folds(X, y, [everything])
        self.__dict__.update(
            {name: value for name, value in vars(fitted).items() if name[-1] == "_"}
        )
        return self

    def fit_folds(
        self,
        X: Any,
        y: ArrayLike | None,
        folds: Sequence[np.ndarray],
        *,
        checkpoints: str | Path | None = None,
    ) -> list[Self]:
        """Return a fitted copy for each array of training indices, as `fit` on each would give.

        Parameters
        ----------
        X : mne.Epochs, Trials or array, shape (trials, channels, samples)
            All the trials, as for `fit`.
        y : array, shape (trials,), or None
            Their labels, as for `fit`.
        folds : list of arrays
            The indices of the trials that each copy trains on.
        checkpoints : path, optional
            A folder in which to keep the progress. Called again with the same trials, labels and
            parameters, the training continues from there. With any others it starts afresh.

        Returns
        -------
        list of estimators
            One for each fold.
        """
        given, trials, labels = self._read_training(X, y)
        recipe, tensor = self._recipe(), as_tensor(trials)
        copies = [self._copy_for(given) for _ in folds]
        alike = defaultdict(list)  # only folds with the same classes have networks of one shape
        for copy, fold in zip(copies, folds, strict=True):
            fold = np.arange(len(trials))[fold]
            codes = copy._start_fit(trials, labels[fold])
            fold, codes, held_out = _hold_out(fold, codes, recipe)
            copy._start_network(tensor[fold], codes, recipe)
            alike[tuple(copy.classes_)].append((copy, fold, held_out))
        for classes, members in alike.items():
            owners, training, validation = zip(*members, strict=True)
            codes = np.searchsorted(np.array(classes), labels).clip(max=len(classes) - 1)
            networks = [owner.network_ for owner in owners]
            folder = None
            if checkpoints is not None:
                folder = Path(checkpoints) / owners[0]._fingerprint(trials, labels)
            weights = [owner._class_weights(codes[fold]) for owner, fold, _ in members]
            curves = train(
                networks, tensor, codes, training, validation, recipe, folder, class_weights=weights
            )
            for owner, curve in zip(owners, curves, strict=True):
                owner.history_ = curve
                owner.network_.eval()
        return copies

    def fine_tune(
        self, X: Any, y: ArrayLike | None = None, *, max_epochs: int = 50, stiffness: float = 5.0
    ) -> Self:
        """Return a copy that has trained further on new trials, such as a new session's first few.

        The loss, summed over the new trials, gains stiffness / 2 · ‖θ − θ₀‖², where θ₀ are the
        weights so far. So a few trials move the model little, and many move it freely.
        """
        check_is_fitted(self, "classes_")
        trials, labels = self._check_training(X, y)
        if unknown := set(labels.tolist()) - set(self.classes_.tolist()):
            raise InputError(f"The decoder has no class {unknown.pop()}: {self.classes_.tolist()}.")
        recipe = replace(self._recipe(), l2=0.0, patience=None, **self._tuning)
        recipe = replace(recipe, max_epochs=plain(max_epochs), stiffness=plain(stiffness))
        tuned, everything = deepcopy(self), np.arange(len(labels))
        networks, codes = [tuned.network_.to(recipe.dtype)], np.searchsorted(self.classes_, labels)
        (tuned.history_,) = train(
            networks,
            as_tensor(trials),
            codes,
            [everything],
            [everything[:0]],
            recipe,
            class_weights=[self._class_weights(codes)],
        )
        tuned.network_.eval()
        return tuned

    def _build(self) -> Any:
        """Return a new network for `n_chans_`, `n_times_` and `classes_`, with a `fit_scale`."""
        raise NotImplementedError

    def _describe(self, trials: torch.Tensor) -> None:
        """Record what `_build` needs to know of the training trials."""
        self.n_times_ = trials.shape[-1]

    def _initialize(self, trials: torch.Tensor, y: np.ndarray) -> None:
        """Fit what the network takes from its training trials before the first step."""
        self.network_.fit_scale(trials)

    def _taps(self) -> np.ndarray | None:
        """The network's temporal filters, (filters, taps)."""
        return None

    def _start_network(self, trials: torch.Tensor, y: np.ndarray, recipe: Recipe) -> None:
        self._describe(trials)
        self.network_ = self._seeded_network().to(recipe.dtype)
        self._initialize(trials, y)
        self.initial_taps_ = self._taps()

    def _seeded_network(self) -> Any:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(int(self.seed))
            return self._build()

    def _fingerprint(self, trials: np.ndarray, labels: np.ndarray) -> str:
        """Tell this training from one on other trials, labels or parameters."""
        params = self.get_params(deep=False) | {"trainer": None}
        described = repr([params, self.sfreq_, self.network_, trials.shape, labels.tolist()])
        # A function is printed with its address, which differs from one process to the next.
        digest = hashlib.sha256(re.sub(r" at 0x\w+", "", described).encode())
        for trial in trials:  # in single precision, since another machine may round differently
            digest.update(trial.astype(np.float32).tobytes())
        return digest.hexdigest()[:16]

    def _recipe(self) -> Recipe:
        trainer = {key: value for key, value in (self.trainer or {}).items() if value is not None}
        params = self.get_params(deep=False)
        options = {
            each.name: plain(params[each.name]) for each in fields(Recipe) if each.name in params
        }
        options["max_epochs"] = trainer.pop("max_epochs", options["max_epochs"])
        precision = str(trainer.pop("precision", self._precision))
        options["precision"] = f"{precision}-true" if precision in ("32", "64") else precision
        return Recipe(**{**options, "trainer": trainer})

    @torch.no_grad()
    def _predict_proba(self, X: np.ndarray) -> np.ndarray:
        scores = torch.cat([self.network_(part) for part in as_tensor(X).split(32)])
        return scores.double().softmax(dim=-1).numpy()

    def _export(self) -> dict[str, Any]:
        state = super()._export()
        state["params"]["trainer"] = None  # it describes a machine, and may hold any object
        state["network"] = {key: value.numpy() for key, value in self.network_.state_dict().items()}
        state["history"] = {name: column.to_numpy() for name, column in self.history_.items()}
        return state

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Self:
        decoder = super()._restore(state)
        weights = {key: torch.tensor(value) for key, value in state["network"].items()}
        decoder.network_ = decoder._seeded_network().to(weights["scale"].dtype).eval()
        decoder.network_.load_state_dict(weights)
        decoder.history_ = pd.DataFrame(state["history"])
        return decoder


class NetworkClassifier(NetworkDecoder):
    """Any torch network as a scikit-learn estimator, trained with Riemannian Adam.

    Its input is scaled to unit power on the training trials. It cannot be saved with
    `TrainedDecoder`, since a saved model holds no code: save `network_.state_dict()`.

    Args:
        network: called as `network(n_chans=, n_outputs=, n_times=)`; returns a module that maps
            trials to class scores. braindecode's model classes fit, as does a `functools.partial`.
        max_epochs: how many passes over the training trials.
        lr: the first learning rate, which falls to zero along a cosine.
        batch_size: trials in a step; None takes them all.
        patience: stop once the loss on a held-out fifth of the training trials has not fallen for
            this many epochs, and keep the best weights. None trains for exactly `max_epochs`.
        class_weight: "balanced", or a weight for each label, which multiplies a trial's loss.
        seed: sets the first weights, the batches and the dropout.
        trainer: arguments of Lightning's `Trainer`.
    """

    def __init__(
        self,
        network: Callable[..., torch.nn.Module],
        *,
        max_epochs: int = 100,
        lr: float = 0.003,
        batch_size: int | None = 32,
        patience: int | None = None,
        class_weight: ClassWeight = None,
        seed: int = 0,
        trainer: Mapping[str, Any] | None = None,
    ) -> None:
        self.network = network
        self.max_epochs = max_epochs
        self.lr = lr
        self.batch_size = batch_size
        self.patience = patience
        self.class_weight = class_weight
        self.seed = seed
        self.trainer = trainer

    @property
    def _time_locked(self) -> bool:
        return True

    def _build(self) -> Scaled:
        n_outputs = len(self.classes_)
        return Scaled(
            self.network(n_chans=self.n_chans_, n_outputs=n_outputs, n_times=self.n_times_)
        )


def as_tensor(trials: np.ndarray) -> torch.Tensor:
    """Share the array's memory, unless it is read-only or strided in a way that torch refuses."""
    return torch.from_numpy(np.require(trials, requirements=["C", "W"]))


def _hold_out(
    fold: np.ndarray, codes: np.ndarray, recipe: Recipe
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the trials to train on, their classes, and the trials that early stopping watches."""
    if not recipe.patience:
        return fold, codes, fold[:0]
    if np.bincount(codes).min() * _VALIDATION_SHARE < 1:
        raise InputError(
            "Early stopping holds out a fifth of each class, and so needs 5 training trials of "
            "each. Set `model.patience=null`."
        )
    kept, held_out, codes, _ = train_test_split(
        fold, codes, test_size=_VALIDATION_SHARE, stratify=codes, random_state=recipe.seed
    )
    return kept, codes, held_out
