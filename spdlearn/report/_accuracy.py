"""The sections that every trial decoder's page has: its accuracy and its confusions."""

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from spdlearn._base import ordered
from spdlearn.report._sections import BLACK, BLUE, GREY, WIDTH, Section, new_figure, wrapped
from spdlearn.results import ResultFolder


def accuracy_section(folder: ResultFolder) -> Section:
    """Show each subject's accuracy in scores.csv, with its interval and the chance level."""
    scores = folder.read_table("scores.csv")
    subjects = ordered(scores["subject"])
    by_subject = [scores[scores["subject"] == subject] for subject in subjects]
    table = pd.DataFrame([_summary(rows) for rows in by_subject])

    figure = new_figure(WIDTH, 1.0 + len(subjects) * (0.3 if len(subjects) < 20 else 0.16))
    ax, at = figure.subplots(), np.arange(len(subjects))
    if len(scores) > len(subjects):
        row = scores["subject"].map(subjects.index) + 0.25
        ax.plot(100 * scores["accuracy"], row, ".", color=GREY, markersize=4, label="folds")
    ax.vlines(100 * table["Chance"], at - 0.5, at + 0.5, BLACK, "dashed", lw=1, label="chance")
    ax.hlines(at, 100 * table["Low"], 100 * table["High"], BLUE, label="95% interval")
    ax.plot(100 * table["Accuracy"], at, "o", color=BLUE, label="accuracy")
    ax.set_yticks(at, wrapped(subjects, 30))
    ax.set(xlim=(-1, 101), ylim=(len(at) - 0.5, -0.5), xlabel="Accuracy (%)", ylabel="Subject")
    figure.legend(loc="outside upper right", ncols=4)

    text = (
        "Accuracy on test trials: a subject's mean over folds and sessions. The interval is "
        "Wilson's, which takes the trials as independent."
    )
    if len(subjects) > 1:
        mean, spread = 100 * table["Accuracy"].agg(["mean", "std"])
        text += f" The mean of the {len(subjects)} subjects is {mean:.1f}% (SD {spread:.1f})."
    percent = table.drop(columns="Trials").map(lambda rate: f"{100 * rate:.1f}")
    shown = {
        "Subject": subjects,
        "Trials": table["Trials"],
        "Accuracy (%)": percent["Accuracy"],
        "95% interval (%)": percent["Low"] + " to " + percent["High"],
        "Balanced (%)": percent["Balanced"],
        "Chance (%)": percent["Chance"],
    }
    return Section("Accuracy", text, figure, pd.DataFrame(shown))


def _summary(scores: pd.DataFrame) -> dict[str, float]:
    n_trials = int(scores["n_trials"].sum())
    rates = scores[["accuracy", "balanced_accuracy", "chance"]]
    accuracy, balanced, chance = rates.groupby(scores["session"]).mean().mean()
    low, high = binomtest(round(accuracy * n_trials), n_trials).proportion_ci(method="wilson")
    return {
        "Trials": n_trials,
        "Accuracy": accuracy,
        "Low": low,
        "High": high,
        "Balanced": balanced,
        "Chance": chance,
    }


def confusion_section(folder: ResultFolder) -> Section:
    """Show what the labelled trials of predictions.csv were taken for."""
    predictions = folder.read_table("predictions.csv")
    predictions = predictions[predictions["label"] != ""]
    true = ordered(predictions["label"])
    classes = ordered([*true, *predictions["predicted"]])
    counts = pd.crosstab(predictions["label"], predictions["predicted"])
    counts = counts.reindex(index=true, columns=classes, fill_value=0).to_numpy()
    shares = 100 * counts / counts.sum(axis=1, keepdims=True)

    side = min(2.0 + 0.5 * len(classes), WIDTH - 1.5)
    figure = new_figure(side + 1.5, side)
    ax = figure.subplots()
    image = ax.imshow(shares, cmap="Blues", vmin=0, vmax=100, interpolation="none")
    if len(classes) <= 16:
        for (row, column), count in np.ndenumerate(counts):
            colour = "white" if shares[row, column] > 60 else BLACK
            ax.text(column, row, str(count), ha="center", va="center", color=colour)
    ax.set_xticks(range(len(classes)), wrapped(classes), rotation=40, ha="right")
    ax.set_yticks(range(len(true)), wrapped(true))
    ax.set(xlabel="Predicted class", ylabel="True class")
    figure.colorbar(image, label="Share of the true class (%)")
    return Section("Confusion matrix", "Test trials, counted over all subjects.", figure)
