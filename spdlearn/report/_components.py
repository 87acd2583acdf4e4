"""The part of a decode page that shows what the models learned."""

from collections.abc import Iterator
from pathlib import Path

import matplotlib.style
import pandas as pd
from matplotlib.figure import Figure

from spdlearn._base import check_choice, check_number
from spdlearn.report._learned import COLUMNS, OWNER, Learned, dipole_figure
from spdlearn.report._page import caveats_of
from spdlearn.report._sections import (
    STYLE,
    Section,
    whose,
)
from spdlearn.results import ResultFolder

_MOST_MODELS = 20  # that get a figure of their own


def plot_components(
    results: str | Path,
    *,
    subject: str | int | None = None,
    session: str | int | None = None,
    n_components: int = COLUMNS,
) -> Figure:
    """Draw the filters, patterns and class spectra of one model of an interpreted run.

    Args:
        results: the run's folder.
        subject, session: whose model; by default the first.
    """
    check_number("n_components", n_components, 1, whole=True)
    learned = Learned(ResultFolder(results))
    owners = learned.owners
    for place, (name, wanted) in enumerate(zip(OWNER, (subject, session), strict=True)):
        if wanted is not None:
            check_choice(name, str(wanted), dict.fromkeys(owner[place] for owner in owners))
            owners = [owner for owner in owners if owner[place] == str(wanted)]
    with matplotlib.style.context(["default", STYLE]):
        figure = learned.figure(*owners[0], n_components)
        caveats = [caveat.short for caveat in caveats_of(learned.folder)]
        figure.suptitle(". ".join([*caveats, f"Model of {whose(*owners[0])}"]), size=9, wrap=True)
    return figure


def component_sections(folder: ResultFolder) -> Iterator[Section]:
    """Yield what each refitted model learned, if the run has been interpreted."""
    if not folder.has("patterns.csv"):
        text = "This run has not been interpreted. Run: spdlearn task=report results=FOLDER"
        yield Section("Filters and patterns", text)
        return
    learned = Learned(folder)
    yield Section("Filters and patterns", _guide(learned), learned.overview(), name="patterns")
    for subject, session in learned.owners[:_MOST_MODELS]:
        yield Section(
            f"Components of {whose(subject, session)}",
            figure=learned.figure(subject, session),
            table=learned.table(subject, session),
            name=f"components_sub-{subject}_ses-{session}",
        )
    if learned.has_dipoles:
        head = learned.components["head"].iloc[0]
        text = (
            f"One dipole for each pattern (head model: {head}). It sums a pattern up, and means "
            "little where its goodness of fit is low. The axes are MNE's head coordinates, and "
            "the circle is a typical head."
        )
        yield Section("Dipoles", text, dipole_figure(learned.components))
    if folder.has("stability.csv"):
        text = (
            "How far the folds' models agree. They share training trials, and networks share their "
            "random start, so this flatters them: task=compare gives the same figures across seeds."
        )
        table = stability_table(folder.read_table("stability.csv"))
        yield Section("Stability across folds", text, table=table)


def stability_table(stability: pd.DataFrame) -> pd.DataFrame:
    """Give the fields of `interpret.Stability` headings for people."""
    names = {
        "n_models": "models",
        "pattern": "leading pattern (|cos|)",
        "subspace": "subspace (cos²)",
        "subspace_chance": "random subspace (cos²)",
    }
    stability = stability.drop(columns="data", errors="ignore")
    return stability.rename(columns=names).rename(columns=str.capitalize)


def _guide(learned: Learned) -> str:
    paragraphs = [
        "A filter says how the model reads a component out of the sensors, and cancels noise on "
        "the way. A pattern says how that component appears on the scalp: read the patterns. "
        "One over the eyes or at the rim of the head suggests blinks or muscle. Component 0 "
        "separates the classes best. Separation and spectra come from the training trials, so "
        "they show a difference even where the accuracy is at chance.",
        learned.scalp.remark,
    ]
    if learned.scalp.has_map:
        arrows = " A yellow arrow is the pattern's dipole, from above." * learned.has_dipoles
        paragraphs.append(f"White dots mark C3 and C4, where the cap has them.{arrows}")
    if learned.spectra.empty:
        paragraphs.append("There are no spectra, which need time series and their sampling rate.")
    if len(learned.owners) > 2:
        paragraphs.append("This first figure shows the leading pattern of each model.")
    if len(learned.owners) > _MOST_MODELS:
        paragraphs.append(
            f"The first {_MOST_MODELS} models follow in full. spdlearn.report.plot_components "
            "draws any other."
        )
    return "\n\n".join(filter(None, paragraphs))
