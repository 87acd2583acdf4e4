"""`task=decode`: cross-validate a decoder of trials."""

from typing import Any

import pandas as pd
from omegaconf import DictConfig

from spdlearn import decoders
from spdlearn._base import InputError, check_choice, say, show_table, tally
from spdlearn.data import Trials
from spdlearn.evaluation import Evaluation, ModelStore, evaluate, summary_table
from spdlearn.results import ResultFolder
from spdlearn.switch import Switch
from spdlearn.tasks._data import load_trials, preprocessing
from spdlearn.tasks._job import build, plain, writes_results

RECENTRED = "Re-centring used the test session's unlabelled trials."
_BAND_LEARNERS = {"band_spdnet": "BandSPDNetClassifier", "cnn_spdnet": "CNNSPDNetClassifier"}


@writes_results
def run(cfg: DictConfig, folder: ResultFolder) -> None:
    trials = load_trials(cfg)
    evaluation = cross_validate(cfg, folder, build_decoder(cfg), trials)
    if cfg.interpret:
        from spdlearn.tasks._interpret import write_interpretation

        write_interpretation(folder, trials, evaluation.fitted)


def build_decoder(cfg: DictConfig) -> Any:
    """The config's model, behind a learned band if one is asked for."""
    check_choice("band_from", cfg.band_from, ("none", *_BAND_LEARNERS))
    estimator = build(cfg.model)
    if isinstance(estimator, Switch):
        raise InputError(
            f"model={cfg.model.name} detects events in continuous EEG. Add task=switch."
        )
    trainer = {key: value for key, value in plain(cfg.trainer).items() if key != "name"}
    if "trainer" in estimator.get_params(deep=False):
        estimator.set_params(trainer=trainer)
    if cfg.band_from == "none":
        return estimator
    learner = getattr(decoders, _BAND_LEARNERS[cfg.band_from])(n_filters=1, trainer=trainer)
    return decoders.LearnedBandClassifier(learner, estimator)


def cross_validate(
    cfg: DictConfig, folder: ResultFolder, estimator: Any, trials: Trials
) -> Evaluation:
    """Evaluate, write the files that every decoder of trials has, and print the scores."""
    describe(folder, trials)
    origin = {"model": cfg.model.name, "data": cfg.data.name, "seed": cfg.seed}
    evaluation = evaluate(
        estimator,
        trials,
        protocol=cfg.protocol.name,
        n_folds=cfg.protocol.get("n_folds", 5),
        seed=cfg.seed,
        align=cfg.align,
        name=cfg.model.name,
        _store=ModelStore(folder, trials, preprocessing(cfg), origin),
    )
    folder.write_table("scores.csv", evaluation.scores)
    folder.write_table("predictions.csv", evaluation.predictions)
    if not evaluation.history.empty:
        folder.write_table("history.csv", evaluation.history)
    show_scores(evaluation.scores, f"{cfg.model.name} on {cfg.data.name} data, {cfg.protocol.name}")
    if cfg.align == "recenter":
        say(RECENTRED)
    return evaluation


def describe(folder: ResultFolder, trials: Trials) -> None:
    """Say what was read, and keep what was done to it."""
    _, n_chans, n_times = trials.X.shape
    shape = "covariances" if trials.is_covariance else f"{n_times} samples"
    counts = tally(trials.y.tolist())
    say(f"{'Simulated' if folder.simulated else 'Read'} {counts}: {n_chans} channels, {shape}.")
    for note in trials.notes:
        folder.note(note)


def show_scores(scores: pd.DataFrame, title: str) -> None:
    show_table(summary_table(scores), title=title)
