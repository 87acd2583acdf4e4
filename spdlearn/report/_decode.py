"""The page of `task=decode`."""

from collections.abc import Iterator

from spdlearn.evaluation import ResultFolder
from spdlearn.report._accuracy import accuracy_section, confusion_section
from spdlearn.report._sections import BLACK, GREY, Section, new_figure


def sections(folder: ResultFolder) -> Iterator[Section]:
    """Yield the scores, and then what the model learned."""
    yield accuracy_section(folder)
    yield confusion_section(folder)
    if folder.has("history.csv"):
        yield _learning_curves(folder)


def _learning_curves(folder: ResultFolder) -> Section:
    history = folder.read_table("history.csv")
    history["accuracy"] *= 100
    figure = new_figure(height=2.8)
    labels = {"loss": "Training loss (nats)", "accuracy": "Training accuracy (%)"}
    for ax, (column, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
        curves = history.pivot_table(column, "epoch", ["subject", "session", "fold"])
        each = ax.plot(curves, color=GREY, linewidth=0.6, alpha=0.6, rasterized=curves.size > 2e4)
        mean = ax.plot(curves.ffill().mean(axis=1), color=BLACK)
        ax.set(xlabel="Epoch", ylabel=label)
    figure.legend([each[0], *mean], ["each model", "mean"], loc="outside upper right", ncols=2)
    text = (
        "Each fold's model and each refitted model, on its own training trials. A training "
        "accuracy far above the test accuracy means overfitting."
    )
    return Section("Learning curves", text, figure)
