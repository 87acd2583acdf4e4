"""`task=decode`: cross-validate a decoder of trials."""

import time
from collections.abc import Iterator
from typing import Any

import pandas as pd
from omegaconf import DictConfig

from spdlearn import decoders
from spdlearn._base import InputError, check_choice, say, show_table, tally
from spdlearn.data import Trials
from spdlearn.evaluation import (
    Evaluation,
    ModelStore,
    Plan,
    read_summary,
    read_used,
    session_table,
    used_table,
    verdict,
    what_it_used,
)
from spdlearn.results import ResultFolder
from spdlearn.switch import Switch
from spdlearn.tasks._data import load_trials, preprocessing
from spdlearn.tasks._job import build, plain, writes_results

_PATIENCE = 10.0  # seconds between two lines of progress
_BAND_LEARNERS = {"band_spdnet": "BandSPDNetClassifier", "cnn_spdnet": "CNNSPDNetClassifier"}


@writes_results
def run(cfg: DictConfig, folder: ResultFolder) -> None:
    trials = load_trials(cfg)
    evaluation = cross_validate(cfg, folder, build_decoder(cfg), trials)
    if cfg.interpret:
        from spdlearn.tasks._interpret import write_interpretation

        write_interpretation(folder, trials, evaluation.fitted)
    say_what_it_used(folder)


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
    store = ModelStore(folder, trials, preprocessing(cfg), origin)
    evaluation = plan_of(cfg, estimator).evaluate(trials, store, counted)
    tables = {
        "scores.csv": evaluation.scores,
        "predictions.csv": evaluation.predictions,
        "summary.csv": evaluation.summary,
        "history.csv": evaluation.history,
        "permutations.csv": evaluation.shuffles,
        "used.csv": used_table(evaluation.fitted),
    }
    for name, table in tables.items():
        if table is not None and not table.empty:
            folder.write_table(name, table)
    title = f"{cfg.model.name} on {cfg.data.name} data, {cfg.protocol.name}"
    show_scores(evaluation.predictions, evaluation.summary, title)
    return evaluation


def plan_of(cfg: DictConfig, estimator: Any) -> Plan:
    """The config's way of evaluating."""
    return Plan(
        estimator,
        protocol=cfg.protocol.name,
        n_folds=cfg.protocol.get("n_folds", 5),
        seed=cfg.seed,
        align=cfg.align,
        name=cfg.model.name,
        permutations=cfg.get("permutations", 0),
    )


def describe(folder: ResultFolder, trials: Trials) -> None:
    """Say what was read, and keep what was done to it."""
    _, n_chans, n_times = trials.X.shape
    shape = "covariances" if trials.is_covariance else f"{n_times} samples"
    counts = tally(trials.y.tolist())
    say(f"{'Simulated' if folder.simulated else 'Read'} {counts}: {n_chans} channels, {shape}.")
    for note in trials.notes:
        folder.note(note)


def show_scores(predictions: pd.DataFrame, summary: pd.DataFrame, title: str) -> None:
    """Print the sessions' scores, and the verdict."""
    show_table(session_table(predictions), title=title)
    say(f"\n{verdict(summary)}")


def say_what_it_used(folder: ResultFolder) -> None:
    """End the verdict, once the models are interpreted."""
    summary = read_summary(folder)
    if summary is not None and (text := what_it_used(summary, read_used(folder))):
        say(text)


def counted(rounds: range) -> Iterator[int]:
    """Yield the permutations' numbers, and now and then say how many are done."""
    start = said = time.monotonic()
    for done, number in enumerate(rounds, start=1):
        yield number
        if time.monotonic() - said > _PATIENCE and done < len(rounds):
            say(f"Permutation {done} of {len(rounds)}, {time_left(start, done, len(rounds))}")
            said = time.monotonic()


def time_left(start: float, done: int, total: int) -> str:
    """Say how long the rest will take, at the pace since the `time.monotonic()` of the start."""
    seconds = (time.monotonic() - start) * (total - done) / done
    return f"about {seconds:.0f} s left" if seconds < 120 else f"about {seconds / 60:.0f} min left"
