"""A result folder: its tables and its config, written atomically and read back as typed."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from spdlearn._errors import InputError
from spdlearn._files import write_atomically
from spdlearn._terminal import say

FORMAT_VERSION = 1
FINISHED = ".finished"  # an empty file, written last
WORK = ".work"  # what only an unfinished run needs

# These columns hold text even where it looks like a number: subject "01", or class "769".
_TEXT_COLUMNS = frozenset(
    {"subject", "session", "run", "model", "data", "variant", "baseline", "channel", "label"}
    | {"predicted", "first", "second", "site"}
)
# A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first. Text
# that already starts that way gets one more, which makes the escape reversible.
_FORMULA = re.compile(r"'*(?!-\d+(\.\d+)?\Z)\s*[=+\-@\t\r]")


class ResultFolder:
    """The files of one run.

    Args:
        path: the folder.
        config: for a run that is being written, its resolved config. It is saved with the first
            file, so that a run which fails on its input leaves nothing behind.
    """

    def __init__(self, path: str | Path, config: Mapping[str, Any] | None = None) -> None:
        self.path = Path(path)
        self.config: dict[str, Any] = _read_config(self.path) if config is None else dict(config)
        self.notes: list[str] = []

    @property
    def simulated(self) -> bool:
        """Whether the run's data were simulated."""
        return str(self.config["data"]["name"]).startswith("simulated")

    def note(self, text: str) -> None:
        """Print a remark on the run, and keep it for `notes.txt`."""
        if text not in self.notes:
            self.notes.append(text)
            say(f"Note: {text}")

    def has(self, name: str) -> bool:
        """Whether the folder holds this file."""
        return (self.path / name).exists()

    def file(self, name: str) -> Path:
        """Return the path at which to write a file, once the folder and its config exist."""
        if not self.has("config.yaml"):
            config = {"format_version": FORMAT_VERSION, **self.config}
            text = yaml.safe_dump(config, sort_keys=False, allow_unicode=True)
            write_atomically(self.path / "config.yaml", text)
        return self.path / name

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        """Write a CSV file, with a last column that says which data the run used."""
        write_csv(self.file(name), table.assign(data=self.config["data"]["name"]))

    def read_table(self, name: str) -> pd.DataFrame:
        """Read a CSV file back, with the text as it was typed."""
        return read_csv(self.path / name)


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write a table atomically, so that a spreadsheet takes none of its text for a formula."""
    text = table.select_dtypes(exclude=["number", "bool"])
    table = table.assign(**{name: text[name].map(_escape) for name in text})
    write_atomically(path, table.rename(columns=_escape).to_csv(index=False, lineterminator="\r\n"))


def read_csv(path: Path) -> pd.DataFrame:
    """Read what `write_csv` wrote."""
    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Finish the run that writes it.") from None
    except ValueError as error:
        raise InputError(f"{path} is not a result table: {error}") from error
    table = table.rename(columns=_unescape)
    return pd.DataFrame({name: _typed(table[name]) for name in table})


def _typed(column: pd.Series) -> pd.Series:
    if column.name not in _TEXT_COLUMNS:
        if len(column) and column.isin(["True", "False"]).all():
            return column == "True"
        for kind in (int, float):
            try:
                return column.replace("", "nan").astype(kind)
            except (ValueError, OverflowError):
                continue
    return column.map(_unescape)


def _escape(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _unescape(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def _read_config(folder: Path) -> dict[str, Any]:
    path = folder / "config.yaml"
    try:
        config = yaml.safe_load(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder} is not a result folder: it has no config.yaml.") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path} is damaged: it is not valid YAML.") from error
    if not isinstance(config, dict) or not isinstance(config.get("format_version"), int):
        raise InputError(f"{folder} is not a result folder: spdlearn did not write {path.name}.")
    if (version := config.pop("format_version")) > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {version}, and this spdlearn reads up to "
            f"{FORMAT_VERSION}. Upgrade spdlearn."
        )
    return config
