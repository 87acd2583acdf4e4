"""The one evaluation loop, which serves every decoder of trials."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone

from spdlearn._base import DataWarning, InputError, check_choice, check_number, empty_like
from spdlearn.data import Trials, as_trials, mix_channels, sessions_of
from spdlearn.decoders import InputMap, input_of, riemannian_mean, session_names
from spdlearn.evaluation._chance import shuffled_labels
from spdlearn.evaluation._fitting import adapts_to, fit_sets, predictions_of, trains_together
from spdlearn.evaluation._leaks import warn_of_leaks
from spdlearn.evaluation._protocols import Group, split_trials
from spdlearn.evaluation._scores import prediction_table, score_table
from spdlearn.evaluation._summary import rates, subject_summary
from spdlearn.evaluation._tuning import Tuning, settings_of
from spdlearn.evaluation._verdict import at_chance, verdict
from spdlearn.results import POOLED

if TYPE_CHECKING:
    from spdlearn.evaluation._store import ModelStore

REFIT = -1  # the fold number of the model that is fitted on all of a group's trials


@dataclass(frozen=True)
class Fitted:
    """The models of one group of trials.

    Parameters
    ----------
    group : Group
        The trials and their folds.
    folds : list of estimator
        A fitted estimator for each of `group.folds`.
    final : estimator or None
        The estimator refitted on the whole group. It is never scored. None without refit.
    whiteners : dict
        For each (subject, session), the (channels, channels) matrix that mixed its channels before
        the estimators saw them; empty if none did.
    tuning : pandas.DataFrame or None
        With `tune`, each fold's inner scores for each setting, and which it chose.
    """

    group: Group
    folds: list[Any]
    final: Any
    whiteners: dict[tuple[str, str], np.ndarray] = field(default_factory=dict)
    tuning: pd.DataFrame | None = None


@dataclass(frozen=True, repr=False)
class Evaluation:
    """What `evaluate` found: its verdict, the tables of a result folder, and the models.

    Parameters
    ----------
    scores : pandas.DataFrame
        A row for each subject, session and fold, as in scores.csv.
    predictions : pandas.DataFrame
        A row for each test trial, as in predictions.csv.
    history : pandas.DataFrame
        A network's loss and accuracy in each epoch. Empty for other decoders.
    fitted : list of Fitted
        The models of each group of trials.
    summary : pandas.DataFrame
        A row for each subject, with `above_chance` and `p_value`, as in summary.csv.
    shuffles : pandas.DataFrame
        Each subject's balanced accuracy in each permutation of the labels. Empty without them.
    """

    scores: pd.DataFrame
    predictions: pd.DataFrame
    history: pd.DataFrame
    fitted: list[Fitted]
    summary: pd.DataFrame = field(default_factory=pd.DataFrame)
    shuffles: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def verdict(self) -> str:
        """Whether the decoder beats chance, for how many subjects, and what it used, in words."""
        if self.summary.empty:
            return "There is no summary to judge."
        return verdict(self.summary, used_table(self.fitted))

    @property
    def tuning(self) -> pd.DataFrame:
        """What `tune` tried and chose in each fold, as in tuning.csv. Empty without it."""
        tables = [
            pd.DataFrame({"subject": own.group.subject, "session": own.group.session, **own.tuning})
            for own in self.fitted
            if own.tuning is not None
        ]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()

    def __repr__(self) -> str:
        return f"<Evaluation: {self.verdict}>"


def evaluate(
    estimator: Any,
    trials: Any,
    y: ArrayLike | None = None,
    *,
    protocol: str = "within_session",
    n_folds: int = 5,
    seed: int = 0,
    align: str = "none",
    name: str | None = None,
    refit: bool = True,
    permutations: int = 0,
    tune: Mapping[str, Sequence[Any]] | None = None,
) -> Evaluation:
    """Cross-validate a classifier of trials, and judge whether it beats chance.

    Parameters
    ----------
    estimator : estimator
        Any scikit-learn classifier of arrays of shape (trials, channels, samples). Its `sfreq`,
        `tmin`, `info` and `seed` parameters, where it has them, are set from the trials and from
        `seed`. It is cloned, and stays as it is.
    trials : Trials, mne.Epochs, list of Epochs, or array of shape (trials, channels, samples)
        They pass the command's checks. Of Epochs, the good EEG and MEG channels are taken.
    y : array of shape (trials,), optional
        The labels of an array. For Epochs or Trials, they replace their own.
    protocol : str
        "within_session", "consecutive", "leave_one_run_out", "cross_session" or "cross_subject":
        see `split`. "consecutive" trains on no trial that overlaps a test trial.
    n_folds : int
        The number of folds of "within_session" and "consecutive".
    seed : int
        Sets the folds, the estimator's `seed` and the permutations.
    align : {"none", "recenter"}
        "recenter" whitens each session by the mean of all its trials, the test trials included,
        without their labels.
    name : str, optional
        What the `model` column calls the estimator; by default its class.
    refit : bool
        Also fit each group's final model.
    permutations : int
        Repeat the whole evaluation this often on labels that are shuffled within runs, and take the
        p-values from that (Ojala and Garriga, 2010). With 0, they come from an approximation that
        errs towards chance.
    tune : dict, optional
        Parameters of the estimator, each with a list of values, such as ``{"C": [0.1, 1, 10]}``.
        Each fold takes the combination that does best in a cross-validation of its own training
        trials. "options.width" names a key within a parameter. The result's `tuning` has the
        choices.

    Returns
    -------
    Evaluation
        The verdict, the tables and the models.

    Warns
    -----
    DataWarning
        If test trials overlap or repeat training trials, if classes never share a run, or if
        unequal classes give a high accuracy to a decoder that is at chance.

    Examples
    --------
    >>> from spdlearn.data import Preprocessing, cut_trials, simulate
    >>> from spdlearn.decoders import TangentLR
    >>> from spdlearn.evaluation import evaluate
    >>> runs = simulate(sessions=[1], runs=[1, 2], montage=8, rate=100, strength=2)
    >>> result = evaluate(TangentLR(), cut_trials(runs, Preprocessing()))
    >>> result.verdict[:24], result.summary["above_chance"].tolist()
    ('The decoder beats chance', [True])
    """
    plan = Plan(estimator, protocol, n_folds, seed, align, name, refit, permutations, tune)
    evaluation = plan.evaluate(as_trials(trials, y))
    summary = evaluation.summary
    if summary["metric"][0] == "balanced_accuracy" and POOLED in at_chance(summary):
        warnings.warn(evaluation.verdict, DataWarning, stacklevel=2)
    return evaluation


@dataclass(frozen=True)
class Plan:
    """How to evaluate: the arguments of `evaluate`, less the trials."""

    estimator: Any
    protocol: str = "within_session"
    n_folds: int = 5
    seed: int = 0
    align: str = "none"
    name: str | None = None
    refit: bool = True
    permutations: int = 0
    tune: Mapping[str, Sequence[Any]] | None = None

    def __post_init__(self) -> None:
        check_choice("align", self.align, ("none", "recenter"))
        check_number("permutations", self.permutations, 0, whole=True)
        if self.tune:
            settings_of(self.tune, self.estimator)

    def evaluate(
        self,
        trials: Trials,
        store: "ModelStore | None" = None,
        progress: Callable[[range], Iterable[int]] = iter,
        announce: Callable[[pd.DataFrame, pd.DataFrame], None] | None = None,
    ) -> Evaluation:
        """Evaluate. `store` keeps and reuses the models, and `progress` counts the permutations.

        `announce` gets the predictions and the summary as soon as they are known.
        """
        groups = self.split(trials)
        leaks = warn_of_leaks(trials, groups)
        fitted, predictions, finish = self._cross_validate(trials, groups, store)
        rows: list[Any] = []
        for number in progress(range(int(self.permutations))):
            repeat = partial(self._shuffled, trials, number)
            rows += store.remembered(f"permutation-{number}", repeat) if store else repeat()
        shuffles = pd.DataFrame(rows, columns=["subject", "permutation", "balanced_accuracy"])

        name = self.name or type(self.estimator).__name__
        scores = score_table(predictions, model=name, seed=self.seed, align=self.align)
        adapted = _used_test_trials(fitted, trials)
        summary = subject_summary(predictions, self.protocol, shuffles).assign(
            model=name,
            unlabelled_test=self.align != "none" or adapted,
            leak=" ".join(leaks),
        )
        if announce:
            announce(predictions, summary)
        fitted[-1] = finish()
        curves = [curve for each in fitted for curve in _curves(each)]
        history = pd.concat(curves, ignore_index=True) if curves else pd.DataFrame()
        return Evaluation(scores, predictions, history, fitted, summary, shuffles)

    def split(self, trials: Trials) -> list[Group]:
        """Split the trials, and refuse before any training what would fail halfway through."""
        groups = split_trials(trials, self.protocol, n_folds=self.n_folds, seed=self.seed)
        check_classes(trials, groups)
        return groups

    def _cross_validate(
        self, trials: Trials, groups: list[Group], store: "ModelStore | None" = None
    ) -> tuple[list[Fitted], pd.DataFrame, Callable[[], Fitted]]:
        """Return the models, their predictions, and what completes the last group's models."""
        estimator = configured(self.estimator, trials, self.seed)
        fitted, predictions = [], []
        for group in groups:
            members = trials[group.index] if len(groups) > 1 else trials
            models, X, finish = self._fit_group(estimator, members, group, store)
            sessions = session_names(members)
            for number, (fold, model) in enumerate(zip(group.folds, models.folds, strict=True)):
                outputs = predictions_of(model, X[fold.test], sessions[fold.test])
                index = group.index[fold.test]
                predictions.append(
                    prediction_table(trials, index, *outputs, model.classes_, fold=number)
                )
            fitted.append(models if group is groups[-1] else finish())
        table = pd.concat(predictions, ignore_index=True)
        table = table.fillna({column: 0.0 for column in table if column.startswith("p_")})
        return fitted, table, finish

    def _fit_group(
        self, estimator: Any, members: Trials, group: Group, store: "ModelStore | None"
    ) -> tuple[Fitted, np.ndarray, Callable[[], Fitted]]:
        """Return the folds' models, the trials as they see them, and what adds the refit and saves.

        No score waits for the refit, unless it trains together with the folds.
        """
        inputs = InputMap.choose(estimator, members.info)
        whiteners, reference = align_sessions(members, inputs, recenter=self.align != "none")
        seen = replace(members, X=mixed(members, whiteners))
        sets, n_folds = [fold.train for fold in group.folds], len(group.folds)
        if self.refit:
            sets.append(np.arange(len(members)))
        checkpoints = store.checkpoints(group) if store else None
        tuning = None
        if self.tune:
            tuning = Tuning(estimator, self.tune, seen, sets)
            tuning.choose(self.protocol, self.seed, checkpoints)

        def fit(sets: list[np.ndarray]) -> list[Any]:
            given, sessions = input_of(estimator, seen), session_names(members)
            return (
                fit_sets(estimator, given, members.y, sets, checkpoints, sessions) if sets else []
            )

        def finish() -> Fitted:
            whole = models + fit(sets[len(models) :])
            if store and not stored:
                store.save(group, whole, reference=reference, gains=inputs.gains)
            return replace(fitted, final=whole[-1] if self.refit else None)

        if stored := store and store.load(group):
            models = stored
        elif tuning:
            models = tuning.fit(checkpoints)
        else:
            models = fit(sets if trains_together(estimator) else sets[:n_folds])
        choices = tuning.table([*range(n_folds), REFIT]) if tuning else None
        fitted = Fitted(group, models[:n_folds], None, whiteners, choices)
        if len(models) == len(sets):  # nothing is left to wait for, so they are saved at once
            complete = finish()
            return complete, seen.X, lambda: complete
        return fitted, seen.X, finish

    def _shuffled(self, trials: Trials, number: int) -> list[tuple[str, int, float]]:
        """Each subject's balanced accuracy in one permutation; NaN if it cannot be split."""
        shuffled = replace(trials, y=shuffled_labels(trials, [self.seed, number]))
        try:
            groups = self.split(shuffled)
        except InputError:
            return [(subject, number, np.nan) for subject in np.unique(trials.subject)]
        _, predictions, _ = replace(self, refit=False)._cross_validate(shuffled, groups)
        by_subject = predictions.groupby("subject", sort=False)
        return [(str(name), number, rates(own)["balanced_accuracy"]) for name, own in by_subject]


def used_table(fitted: Sequence[Fitted]) -> pd.DataFrame | None:
    """The table of used.csv, for decoders that have a `_used()`, and perhaps a `_caution()`."""
    rows = []
    for each in fitted:
        if hasattr(each.final, "_used"):
            row = {"subject": each.group.subject, "session": each.group.session}
            row["used"] = each.final._used()
            if hasattr(each.final, "_caution"):
                row["caution"] = each.final._caution()
            rows.append(row)
    return pd.DataFrame(rows) if rows else None


def _used_test_trials(fitted: Sequence[Fitted], trials: Trials) -> bool:
    """Whether any fold's model adapted to its test trials, without their labels."""
    sessions = session_names(trials)
    return any(
        adapts_to(model, sessions[each.group.index[fold.test]])
        for each in fitted
        for fold, model in zip(each.group.folds, each.folds, strict=True)
    )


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
    X = empty_like(trials.X)
    for owner, index in sessions_of(trials).items():
        X[index] = mix_channels(whiteners[owner], trials.X[index])
    return X


def configured(estimator: Any, trials: Trials, seed: int) -> Any:
    known = {"sfreq": trials.sfreq, "tmin": trials.tmin, "info": trials.info, "seed": seed}
    wanted = known.keys() & estimator.get_params(deep=False).keys()
    return clone(estimator).set_params(**{k: known[k] for k in wanted if known[k] is not None})


def check_classes(trials: Trials, groups: Sequence[Group]) -> None:
    """Refuse a fold that has fewer than two classes to train on."""
    for group in groups:
        for number, fold in enumerate(group.folds):
            if len(classes := np.unique(trials.y[group.index[fold.train]])) < 2:
                what = f"the class {classes[0]} alone" if len(classes) else "no trial"
                raise InputError(
                    f"Fold {number} of subject {group.subject}, session {group.session} would "
                    f"train on {what}. Add classes or change the protocol."
                )


def _curves(fitted: Fitted) -> list[pd.DataFrame]:
    owner = {"subject": fitted.group.subject, "session": fitted.group.session}
    return [
        pd.DataFrame({**owner, "fold": number, **model.history_})
        for number, model in [*enumerate(fitted.folds), (REFIT, fitted.final)]
        if isinstance(getattr(model, "history_", None), pd.DataFrame)
    ]
