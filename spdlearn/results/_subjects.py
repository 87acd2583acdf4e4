"""Result tables subject by subject."""

from collections.abc import Iterator

import pandas as pd

from spdlearn._base import ordered

POOLED = "all"  # the subject or the session of a group that spans several


def by_subject(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each subject's rows, and then, if there are several subjects, all rows as `POOLED`."""
    subjects = ordered(table["subject"])
    for subject in subjects:
        yield subject, table[table["subject"] == subject]
    if len(subjects) > 1:
        yield POOLED, table
