"""The page of `task=switch`: what a user must decide, the scores, and how the switch works."""

from collections.abc import Iterator

import pandas as pd

from spdlearn.report._sections import Section
from spdlearn.report._switch._bands import band_sections
from spdlearn.report._switch._scores import scores_section, trade_off_section
from spdlearn.report._switch._windows import window_sections
from spdlearn.results import ResultFolder


def sections(folder: ResultFolder) -> Iterator[Section]:
    """Yield the trade-off and the scores of every subject, and then the first one's switch."""
    files = [name for name in ("scores.csv", "baseline.csv") if folder.has(name)]
    scores = pd.concat(map(folder.read_table, files), ignore_index=True)
    yield trade_off_section(folder.read_table("curves.csv"), scores)
    yield scores_section(scores)
    if folder.has("bands.csv"):
        yield from band_sections(folder)
    yield from window_sections(folder)
