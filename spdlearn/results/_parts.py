"""A run in parts: each subject's tables are written apart, and joined at the end."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from spdlearn._base import atomic_path
from spdlearn.results._csv import read_csv
from spdlearn.results._folder import WORK, ResultFolder


def part_of(folder: ResultFolder, number: int) -> ResultFolder:
    """Return a folder for one part of a run. Its notes are the run's."""
    part = ResultFolder(folder.path / WORK / f"part-{number}", folder.config)
    part.notes, part._shared = folder.notes, folder._shared
    return part


def join_parts(folder: ResultFolder, parts: Sequence[ResultFolder]) -> None:
    """Write each table that the parts hold into the run's folder, with all their rows."""
    for name in sorted({file.name for part in parts for file in part.path.glob("*.csv")}):
        files = [part.path / name for part in parts if part.has(name)]
        headers = {_header(file) for file in files}
        if len(headers) == 1 and _is_of_subjects(*headers):
            _append(files, folder.file(name))
            continue
        table = pd.concat(map(read_csv, files), ignore_index=True).drop(columns="data")
        if "subject" not in table:  # it describes the data, and every part repeats it
            table = table.drop_duplicates(table.columns[0])
        if name == "predictions.csv":  # a class that a subject lacks has no probability
            table = table.fillna({column: 0.0 for column in table if column.startswith("p_")})
        folder.write_table(name, table)


def _header(file: Path) -> bytes:
    with file.open("rb") as lines:
        return lines.readline()


def _is_of_subjects(header: bytes) -> bool:
    """Whether this is the whole header of a table that has rows for each subject."""
    return b"subject" in header.split(b",") and header.endswith(b",data\r\n")


def _append(files: Sequence[Path], target: Path) -> None:
    """Join tables as text, which holds none of them in memory."""
    with atomic_path(target) as scratch, scratch.open("wb") as joined:
        joined.write(_header(files[0]))
        for file in files:
            with file.open("rb") as rows:
                rows.readline()
                shutil.copyfileobj(rows, joined)
