"""`task=predict`: apply a saved decoder to new recordings."""

import warnings
from dataclasses import fields, replace

import numpy as np
from omegaconf import DictConfig

from spdlearn._base import DataWarning, InputError, listed, say, tally
from spdlearn.data import Preprocessing
from spdlearn.evaluation import prediction_table, score_table, subject_summary
from spdlearn.results import ResultFolder
from spdlearn.saving import TrainedDecoder, load_decoder
from spdlearn.tasks._data import load_recordings, load_trials, preprocessing
from spdlearn.tasks._decode import describe, show_scores
from spdlearn.tasks._job import writes_results


@writes_results
def run(cfg: DictConfig, folder: ResultFolder) -> None:
    if cfg.checkpoint is None:
        raise InputError("task=predict needs checkpoint=, one of a result's models/*.safetensors.")
    trained = load_decoder(str(cfg.checkpoint))
    settings = _settings(cfg, trained)
    if str(trained.origin.get("data")).startswith("simulated"):
        folder.note("The decoder was trained on simulated data.")
    if trained._is_switch:
        from spdlearn.tasks._switch import predict

        predict(trained, load_recordings(cfg, settings, labelled=False), folder)
        return

    trials = load_trials(cfg, settings, labelled=False)
    describe(folder, trials)
    if trained.reference is not None:
        folder.note("Each trial was re-centred by the mean of its session's earlier trials.")
    probabilities = trained._trials_proba(trials)
    predicted = np.array(trained.classes, dtype=str)[probabilities.argmax(axis=1)]
    index = np.arange(len(trials))
    table = prediction_table(trials, index, predicted, probabilities, trained.classes, fold=0)
    folder.write_table("predictions.csv", table)
    say(f"Predicted {tally(predicted.tolist())}.")

    known = table["label"].isin(map(str, trained.classes))
    if unknown := sorted(set(table["label"][~known]) - {""}):
        folder.note(f"Not scored, as the decoder has no such class: {listed(unknown)}.")
    if known.any():
        name = trained.origin.get("model", type(trained.estimator).__name__)
        align = "none" if trained.reference is None else "recenter"
        scores = score_table(table[known], model=name, seed=cfg.seed, align=align)
        folder.write_table("scores.csv", scores)
        summary = subject_summary(table[known], None)
        summary = summary.assign(model=name, unlabelled_test=align != "none")
        folder.write_table("summary.csv", summary)
        show_scores(table[known], summary, f"{name} on {cfg.data.name} data")
        say("This is a test only of trials that the decoder was not trained on.")


def _settings(cfg: DictConfig, trained: TrainedDecoder) -> Preprocessing:
    """The saved preprocessing. Only the events to cut at may be chosen anew."""
    given, saved = preprocessing(cfg), trained.preprocessing
    ignored = [
        f"data.{each.name}"
        for each in fields(Preprocessing)
        if each.name != "classes"
        and getattr(given, each.name) not in (None, getattr(saved, each.name))
    ]
    if ignored:
        message = (
            f"The decoder repeats its saved preprocessing, so {listed(ignored)} did not apply."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    return replace(saved, classes=given.classes or saved.classes)
