"""The one evaluation loop, which serves every decoder of trials."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from spdlearn._base import InputError, check_choice
from spdlearn.data import Trials, mix_channels, sessions_of
from spdlearn.decoders import InputMap, riemannian_mean
from spdlearn.evaluation._leaks import warn_of_leaks
from spdlearn.evaluation._protocols import Group, split_trials
from spdlearn.evaluation._scores import prediction_table, score_table

if TYPE_CHECKING:
    from spdlearn.evaluation._store import ModelStore

REFIT = -1  # the fold number of the model that is fitted on all of a group's trials


@dataclass(frozen=True)
class Fitted:
    """The models of one group of trials.

    Attributes:
        folds: an estimator for each of `group.folds`.
        final: the estimator refitted on the whole group. It is never scored. None without refit.
        whiteners: for each (subject, session), the matrix that mixed its channels before the
            estimators saw them; empty if none did.
    """

    group: Group
    folds: list[Any]
    final: Any
    whiteners: dict[tuple[str, str], np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class Evaluation:
    """The tables of `scores.csv`, `predictions.csv` and `history.csv`, and the models."""

    scores: pd.DataFrame
    predictions: pd.DataFrame
    history: pd.DataFrame
    fitted: list[Fitted]


def evaluate(
    estimator: Any,
    trials: Trials,
    *,
    protocol: str = "within_session",
    n_folds: int = 5,
    seed: int = 0,
    align: str = "none",
    name: str | None = None,
    refit: bool = True,
    _store: "ModelStore | None" = None,
) -> Evaluation:
    """Cross-validate a scikit-learn classifier of trials.

    The estimator's `sfreq`, `tmin`, `info` and `seed` parameters, where it has them, are set from
    the trials and from `seed`.

    Args:
        protocol, n_folds: see `split`.
        align: "recenter" whitens each session by the mean of all its trials, the test trials
            included, without their labels.
        name: what the `model` column calls the estimator; by default its class.
        refit: also fit each group's final model.
    """
    check_choice("align", align, ("none", "recenter"))
    groups = split_trials(trials, protocol, n_folds=n_folds, seed=seed)
    check_classes(trials, groups)
    warn_of_leaks(trials, groups)
    estimator = configured(estimator, trials, seed)
    inputs = InputMap.choose(estimator, trials.info)

    fitted, predictions, history = [], [], []
    for group in groups:
        members = trials[group.index] if len(groups) > 1 else trials
        whiteners, reference = align_sessions(members, inputs, recenter=align == "recenter")
        X = mixed(members, whiteners)
        models = _store.load(group) if _store else None
        if models is None:
            sets = [fold.train for fold in group.folds] + [np.arange(len(members))] * refit
            checkpoints = _store.checkpoints(group) if _store else None
            models = fit_sets(estimator, X, members.y, sets, checkpoints)
            if _store:
                _store.save(group, models, reference=reference, gains=inputs.gains)
        final = models.pop() if refit else None
        fitted.append(Fitted(group, models, final, whiteners))
        for number, (fold, model) in enumerate(zip(group.folds, models, strict=True)):
            outputs = predictions_of(model, X[fold.test])
            index = group.index[fold.test]
            predictions.append(
                prediction_table(trials, index, *outputs, model.classes_, fold=number)
            )
        history += _curves(fitted[-1])

    table = pd.concat(predictions, ignore_index=True)
    table = table.fillna({column: 0.0 for column in table if column.startswith("p_")})
    scores = score_table(table, model=name or type(estimator).__name__, seed=seed, align=align)
    curves = pd.concat(history, ignore_index=True) if history else pd.DataFrame()
    return Evaluation(scores, table, curves, fitted)


def align_sessions(
    trials: Trials, inputs: InputMap, *, recenter: bool
) -> tuple[dict[tuple[str, str], np.ndarray], np.ndarray | None]:
    """Return the matrix that each session's channels go through, and the sessions' common mean."""
    sessions = sessions_of(trials)
    centres, reference = {}, None
    if recenter:
        centres = {owner: inputs.centre(trials.X[index]) for owner, index in sessions.items()}
        reference = riemannian_mean(np.stack(list(centres.values())))
    matrices = {owner: inputs.matrix(centres.get(owner), reference) for owner in sessions}
    return {owner: matrix for owner, matrix in matrices.items() if matrix is not None}, reference


def mixed(trials: Trials, whiteners: dict[tuple[str, str], np.ndarray]) -> np.ndarray:
    """The trials as the estimators see them."""
    if not whiteners:
        return trials.X
    X = np.empty_like(trials.X)
    for owner, index in sessions_of(trials).items():
        X[index] = mix_channels(whiteners[owner], trials.X[index])
    return X


def configured(estimator: Any, trials: Trials, seed: int) -> Any:
    known = {"sfreq": trials.sfreq, "tmin": trials.tmin, "info": trials.info, "seed": seed}
    wanted = known.keys() & estimator.get_params(deep=False).keys()
    return clone(estimator).set_params(**{k: known[k] for k in wanted if known[k] is not None})


def check_classes(trials: Trials, groups: Sequence[Group]) -> None:
    """Refuse before any training what would fail halfway through."""
    for group in groups:
        for number, fold in enumerate(group.folds):
            if len(classes := np.unique(trials.y[group.index[fold.train]])) < 2:
                what = f"the class {classes[0]} alone" if len(classes) else "no trial"
                raise InputError(
                    f"Fold {number} of subject {group.subject}, session {group.session} would "
                    f"train on {what}. Add classes or change the protocol."
                )


def fit_sets(
    estimator: Any,
    X: np.ndarray,
    y: np.ndarray,
    sets: list[np.ndarray],
    checkpoints: Path | None = None,
) -> list[Any]:
    """Fit a copy to each set of trials, together if the estimator can."""
    if not hasattr(estimator, "fit_folds"):
        return [clone(estimator).fit(X[train], y[train]) for train in sets]
    if "checkpoints" in inspect.signature(estimator.fit_folds).parameters:
        return estimator.fit_folds(X, y, sets, checkpoints=checkpoints)
    return estimator.fit_folds(X, y, sets)


def predictions_of(model: Any, X: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    return model.predict(X), model.predict_proba(X) if hasattr(model, "predict_proba") else None


def _curves(fitted: Fitted) -> list[pd.DataFrame]:
    owner = {"subject": fitted.group.subject, "session": fitted.group.session}
    return [
        pd.DataFrame({**owner, "fold": number, **model.history_})
        for number, model in [*enumerate(fitted.folds), (REFIT, fitted.final)]
        if isinstance(getattr(model, "history_", None), pd.DataFrame)
    ]
