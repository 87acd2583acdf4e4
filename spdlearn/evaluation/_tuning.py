"""Choose an estimator's parameters inside each training set, so that no test trial has a say."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from spdlearn._base import InputError, listed, ordered, suggest, write_atomically
from spdlearn.data import Trials
from spdlearn.decoders import input_of, session_names
from spdlearn.evaluation._fitting import fit_sets, predictions_of
from spdlearn.evaluation._overlap import overlaps
from spdlearn.evaluation._protocols import Fold, split_trials
from spdlearn.evaluation._scores import prediction_table
from spdlearn.evaluation._summary import rates
from spdlearn.results import flatten

Setting = dict[str, Any]

_INNER_FOLDS = 3
# What the inner folds leave out: the protocol's own unit, or the next of which there are several.
_UNITS = {
    "cross_subject": ("subject", "session", "run"),
    "cross_session": ("session", "run"),
    "leave_one_run_out": ("run",),
}


def settings_of(tune: Mapping[str, Any], estimator: Any) -> list[Setting]:
    """Every combination of the values in `tune`, whose names are checked against the estimator."""
    if not isinstance(tune, Mapping):
        raise InputError("tune must map the model's parameters to lists of values to choose from.")
    params, grid = estimator.get_params(), {}
    for key, values in flatten(tune).items():
        name = key.removeprefix("model.")
        if name.partition(".")[0] not in params:
            raise InputError(
                f"tune names {name}, which is no parameter of the model.{suggest(name, params)} "
                f"It has {listed(params, limit=40)}."
            )
        if isinstance(values, str) or not isinstance(values, Sequence | np.ndarray):
            raise InputError(f"tune needs a list of values for {name}, in brackets, not {values}.")
        if not len(values):
            raise InputError(f"tune has no values for {name}.")
        grid[name] = values.tolist() if isinstance(values, np.ndarray) else list(values)
    if "max_epochs" in grid and (params.get("trainer") or {}).get("max_epochs") is not None:
        raise InputError("`trainer.max_epochs` would overrule the max_epochs in tune. Drop one.")
    return [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]


class Tuning:
    """The choice among the settings of `tune`, for each training set of one group of trials.

    Attributes:
        scores: (sets, settings, 2), the inner balanced accuracy and AUC.
        best: each set's setting: the best by balanced accuracy, then by AUC, then the first.
    """

    def __init__(
        self, estimator: Any, tune: Mapping[str, Any], trials: Trials, sets: list[np.ndarray]
    ) -> None:
        self.settings = settings_of(tune, estimator)
        self.candidates = [with_setting(estimator, setting) for setting in self.settings]
        self.trials, self.sets, self.sessions = trials, sets, session_names(trials)

    def choose(self, protocol: str, seed: int, work: Path | None = None) -> None:
        """Cross-validate each setting within each set. `work` keeps the scores, for resuming."""
        folds = [
            (number, Fold(train[fold.train], train[fold.test]))
            for number, train in enumerate(self.sets)
            for fold in _inner_folds(self.trials[train], protocol, seed)
        ]
        scores = []
        for place, candidate in enumerate(self.candidates):
            kept = None if work is None else work / f"tuning-{place}.json"
            if kept and kept.exists():
                scores.append(json.loads(kept.read_bytes()))
                continue
            scores.append(self._score(candidate, folds, work))
            if kept:
                write_atomically(kept, json.dumps(scores[-1]))
        self.scores = np.array(scores).swapaxes(0, 1)
        ranked = np.nan_to_num(self.scores, nan=-1).round(12).tolist()
        self.best = [own.index(max(own)) for own in ranked]

    def fit(self, checkpoints: Path | None = None) -> list[Any]:
        """Fit each whole set with its own setting. Sets that chose alike train together."""
        models: dict[int, Any] = {}
        for place in sorted(set(self.best)):
            alike = [number for number, best in enumerate(self.best) if best == place]
            sets = [self.sets[number] for number in alike]
            fitted = self._fit(self.candidates[place], sets, checkpoints)
            models.update(zip(alike, fitted, strict=True))
        return [models[number] for number in range(len(self.sets))]

    def table(self, folds: Sequence[int]) -> pd.DataFrame:
        """A row for each set and setting, where `folds` has the sets' fold numbers."""
        names = [" ".join(f"{k}={v}" for k, v in each.items()) for each in self.settings]
        rows = [
            (folds[number], name, *self.scores[number, place], place == best)
            for number, best in enumerate(self.best)
            for place, name in enumerate(names)
        ]
        columns = ["fold", "setting", "inner_balanced_accuracy", "inner_auc", "chosen"]
        return pd.DataFrame(rows, columns=columns)

    def _fit(self, candidate: Any, sets: list[np.ndarray], work: Path | None) -> list[Any]:
        given = input_of(candidate, self.trials)
        return fit_sets(candidate, given, self.trials.y, sets, work, self.sessions)

    def _score(
        self, candidate: Any, folds: list[tuple[int, Fold]], work: Path | None
    ) -> list[list[float]]:
        models = self._fit(candidate, [fold.train for _, fold in folds], work)
        tables = defaultdict(list)
        for place, ((number, fold), model) in enumerate(zip(folds, models, strict=True)):
            outputs = predictions_of(model, self.trials.X[fold.test], self.sessions[fold.test])
            table = prediction_table(self.trials, fold.test, *outputs, model.classes_, fold=place)
            tables[number].append(table)
        pooled = [rates(pd.concat(own, ignore_index=True).fillna(0.0)) for own in tables.values()]
        return [[float(each["balanced_accuracy"]), float(each["auc"])] for each in pooled]


def with_setting(estimator: Any, setting: Setting) -> Any:
    """A copy with these parameters. A name such as `options.width` is a key of a mapping."""
    copy = clone(estimator)
    for name, value in setting.items():
        parameter, *keys = name.split(".")
        copy.set_params(**{parameter: _with_key(copy.get_params()[parameter], keys, value)})
    return copy


def _with_key(mapping: Any, keys: list[str], value: Any) -> Any:
    if not keys:
        return value
    if not isinstance(mapping, Mapping | None):
        raise InputError(f"tune cannot set {keys[0]} within {mapping}, which is no mapping.")
    mapping = mapping or {}
    return {**mapping, keys[0]: _with_key(mapping.get(keys[0]), keys[1:], value)}


def _inner_folds(own: Trials, protocol: str, seed: int) -> list[Fold]:
    folds = [fold for fold in _splits(own, protocol, seed) if len(set(own.y[fold.train])) > 1]
    if not folds:
        raise InputError("tune cannot split a training set so that two classes are left to fit.")
    return folds


def _splits(own: Trials, protocol: str, seed: int) -> Iterator[Fold]:
    """Split one training set as the protocol splits the whole."""
    for unit in _UNITS.get(protocol, ()):
        names = getattr(own, unit)
        if len(distinct := ordered(names)) > 1:
            for start in range(min(_INNER_FOLDS, len(distinct))):
                left_out = np.isin(names, distinct[start::_INNER_FOLDS])
                yield Fold(np.flatnonzero(~left_out), np.flatnonzero(left_out))
            return
    inner = "consecutive" if protocol == "consecutive" or overlaps(own) else "within_session"
    classes, counts = np.unique(own.y, return_counts=True)
    if counts.min() < _INNER_FOLDS:
        raise InputError(
            f"tune splits each training set in {_INNER_FOLDS}, but one has only {counts.min()} "
            f"of class {classes[counts.argmin()]}. Add trials, or leave tune out."
        )
    (group,) = split_trials(own, inner, n_folds=_INNER_FOLDS, seed=seed)
    yield from group.folds
