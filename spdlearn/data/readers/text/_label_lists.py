"""A text file with one label for each trial."""

import csv
import io
from pathlib import Path

import numpy as np

from spdlearn._base import InputError
from spdlearn.data.readers._variable_names import role_of
from spdlearn.data.readers.text._tables import as_label, check_decoded, decode


def read_labels(path: Path) -> np.ndarray:
    """Return the labels of a single column or row, or of the column that is named as labels are."""
    text = decode(path, None)
    separator = max(",;\t", key=text.count)
    try:
        rows = [
            list(map(as_label, row)) for row in csv.reader(io.StringIO(text), delimiter=separator)
        ]
    except csv.Error as error:
        raise InputError(f"{path} is no list of labels: {error}.") from error
    for line, row in enumerate(rows, start=1):
        check_decoded(path, " ".join(row), line)
    rows = [row for row in rows if any(row) and not row[0].startswith(("#", "```", "sep="))]
    cells = [cell for row in rows for cell in row]
    for k, row in enumerate(rows[:20]):
        for column, name in enumerate(row):
            if role_of(name) == "labels" and cells.count(name) == 1:
                return np.array([(own[column:] or [""])[0] for own in rows[k + 1 :]])
    if len(rows) > 1 and any(any(row[1:]) for row in rows):
        raise InputError(f"{path} has several columns. Name the one with the labels label.")
    return np.array([cell for cell in cells if cell])
