"""Read a delimited text file as people, amplifiers and spreadsheets write them."""

import codecs
import csv
import io
import math
import re
import unicodedata
import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from spdlearn._base import InputError, check_channels, check_memory, shortened
from spdlearn.data._names import as_text
from spdlearn.data.readers._devices import DEVICES
from spdlearn.data.readers._finding import check_content

_SEPARATORS = ("\t", ";", "|", ",", " ")
_HEAD_LINES = 400  # the layout is worked out from these
_MEMORY_PER_BYTE = 10
_COMMENT = re.compile(r"^[ \t]*(?:#(?!N/A|[A-Z/0]+[!?])|%|//|```).*", re.MULTILINE)
_NUMBER = re.compile(r"[-+−]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+−]?\d+)?")
_UNSPLIT = re.compile(rf"{_NUMBER.pattern}( *[\t;|,]| +[-\d.,]+( |$))")  # a number, and more cells
_CONTROL = re.compile(r"\x1b\[[\d;]*m|[\x00-\x1f\x7f]")  # colour codes, as copied from a terminal
_MISSING = frozenset({"", "nan", "n/a", "#n/a", "na"})
_UNIT = re.compile(
    r"[(\[].*[)\]]|[uµμmn]?[vs]|\w*volts?|\w*sec(onds?)?|hz|g|-|units?|samples?", re.I
)


@dataclass(frozen=True)
class Table:
    """The cells of a file.

    Attributes:
        cells: the rows that are not empty, indexed by their line in the file.
        names: each column's name, with its unit if a row gives one; "" where it has none.
        preamble: the comments and titles above the data.
    """

    path: Path
    cells: pd.DataFrame
    names: list[str]
    preamble: str

    def numbers(self, column: int) -> np.ndarray:
        """Return a column as numbers, with NaN where a value is missing."""
        values, wrong = _to_numbers(self.cells[column])
        if wrong.any():
            raise self.error(column, int(wrong.argmax()), "is not a number")
        if _has_thousands_as_decimals(values):
            row = int((values != values.round()).argmax())
            raise InputError(
                f"{self.path}, line {self.cells.index[row]}: {values[row]:.3f} may stand for "
                f"{1000 * values[row]:.0f}. Export the numbers without a thousands separator."
            )
        return values

    def is_numeric(self, column: int) -> bool:
        """Whether a column has more numbers than other text."""
        values, wrong = _to_numbers(self.cells[column].dropna().head(_HEAD_LINES))
        return bool(np.isfinite(values).sum() > wrong.sum())

    def texts(self, column: int) -> np.ndarray:
        """Return a column as labels, with "" where a value is missing."""
        codes, values = pd.factorize(self.cells[column])
        labels = [as_label(value) for value in values]
        for k, label in enumerate(labels):
            check_decoded(self.path, label, self.cells.index[np.argmax(codes == k)])
        return np.array([*labels, ""], dtype=object)[codes]

    def error(self, column: int, row: int, problem: str) -> InputError:
        """Return the refusal of one cell."""
        value = self.cells[column].iloc[row]
        cell = "an empty cell" if pd.isna(value) else f'"{shortened(value, 30)}"'
        return InputError(
            f"{self.path}, line {self.cells.index[row]}, column "
            f"{shortened(self.names[column] or column + 1)}: {cell} {problem}. "
            "Correct it, or delete the line."
        )


def read_table(path: Path, encoding: str | None = None) -> Table:
    """Read a table, whatever its separator, its decimal mark and the lines above it."""
    check_content(path)
    check_memory(_MEMORY_PER_BYTE * path.stat().st_size, path, "Split it, or export it as EDF.")
    text = decode(path, encoding)
    lines = text.split("\n", _HEAD_LINES)[:_HEAD_LINES]
    try:
        separator, rows = max(((s, _split(lines, s)) for s in _SEPARATORS), key=_fit)
    except csv.Error as error:
        raise InputError(f"{path} is not a table: it has a cell of enormous length.") from error
    names, start = _find_header(path, lines, rows, separator)
    rows = {number: row for number, row in rows.items() if number >= start}
    width = max(len(names), *map(len, rows.values()))
    check_channels(width, path)
    marks = {
        m for row in rows.values() for c in row if _NUMBER.fullmatch(c) for m in ".," if m in c
    }
    text = text.split("\n", start)[-1]
    if any(mark in text for mark in "#%/`"):  # far quicker than the search itself
        text = _COMMENT.sub("", text)
    body = text.encode(errors="replace")
    del text
    cells = _parse_body(path, body, start, separator, "," if marks == {","} else ".", width)
    if names and len(extra := cells.iloc[:, len(names) :].dropna(how="all")):
        raise _too_many_cells(path, extra.index[0])
    names += [""] * (width - len(names))
    return Table(path, cells, names, "\n".join(lines[:start]))


def decode(path: Path, encoding: str | None) -> str:
    """Return a file's text, in the encoding that it marks or that is given, or else as UTF-8."""
    content = path.read_bytes()
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif content.startswith(codecs.BOM_UTF8):
        encoding = "utf-8"
    elif encoding is None and 0 in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    elif encoding is None and not content.isascii():
        content = re.sub(rb"\xb5V(?<!\xc2\xb5V)", b"uV", content)  # µV, in any Western code page
    try:
        text = content.decode(str(encoding or "utf-8"), errors="replace")
    except (LookupError, UnicodeError):
        raise InputError(
            f"`data.encoding`={encoding} is not an encoding, such as cp1252."
        ) from None
    if len(re.findall(r"[\x00-\x08\x0e-\x1a]", text[:2000])) > 20:
        raise InputError(
            f"{path} is not a text file. Give it its own extension, or save it as CSV."
        )
    for old, new in (("\r\n", "\n"), ("\r", "\n"), ("\0", ""), ("\ufeff", ""), ("\xa0", " ")):
        text = text.replace(old, new) if old[0] in text else text
    return text


def check_decoded(path: Path, text: str, line: int) -> None:
    """Refuse text with bytes that its encoding does not have."""
    if "\ufffd" in text:
        raise InputError(
            f'{path}, line {line}: "{shortened(text, 30)}" is not UTF-8. Save the file as UTF-8, '
            "or name its encoding, as in `data.encoding`=cp1252."
        )


def _cells(line: str, separator: str) -> list[str]:
    line = " ".join(line.split()) if separator == " " else line
    [cells] = csv.reader([line], delimiter=separator, skipinitialspace=True)
    return [cell.strip() for cell in cells]


def _split(lines: list[str], separator: str) -> dict[int, list[str]]:
    """Return the cells of each line that is neither empty nor a comment."""
    rows = {n: _cells(line, separator) for n, line in enumerate(lines) if not _COMMENT.match(line)}
    return {number: row for number, row in rows.items() if any(row)}


def _fit(candidate: tuple[str, dict[int, list[str]]]) -> float:
    """Score a separator: the first that splits most rows cleanly wins, or else the most numbers.

    A count of numbers alone would split labels such as `S 1`, and dates.
    """
    rows = list(candidate[1].values())[-50:]
    numbers = [[bool(_NUMBER.fullmatch(cell)) for cell in row] for row in rows]
    clean = sum(
        len(row) > 1
        and any(found)
        and not any(_UNSPLIT.match(cell) for cell, n in zip(row, found, strict=True) if not n)
        for row, found in zip(rows, numbers, strict=True)
    )
    return math.inf if 2 * clean > len(rows) else sum(map(sum, numbers))


def _find_header(
    path: Path, lines: list[str], rows: dict[int, list[str]], separator: str
) -> tuple[list[str], int]:
    """Return the column names, if there are any, and the index of the first line of data."""
    numeric = {n: {k for k, c in enumerate(row) if _NUMBER.fullmatch(c)} for n, row in rows.items()}
    patterns = [columns for columns in numeric.values() if columns]
    if not patterns:
        raise InputError(f"{path} has no rows of numbers. Export the data again, as CSV.")
    [(usual, _)] = Counter(map(frozenset, reversed(patterns))).most_common(1)
    data = [n for n, columns in numeric.items() if 2 * len(columns & usual) > len(usual)]
    first, width = data[0], len(rows[data[-1]])
    if titled := _names_in_title("\n".join(lines[:first])):
        return titled, first
    counted = [rows[first][k] for k in sorted(numeric[first])]
    if first == min(rows) and len(data) > 1 and len(counted) > 2 and _counts_up(counted):
        return rows[first], first + 1

    above = {n: row for n, row in rows.items() if n < first}
    for n in range(first):  # NumPy and OpenBCI write the header as a comment
        if _COMMENT.match(lines[n]):
            row = _cells(lines[n].lstrip("#%/ \t"), separator)
            above |= {n: row} if len(row) == width and not {"=", ":"} & set(lines[n]) else {}
    units = {n for n, row in above.items() if all(_UNIT.fullmatch(c) for c in row if c)}
    words = {
        n: sum(not _NUMBER.fullmatch(c) and c.lower() not in _MISSING for c in row)
        for n, row in above.items()
        if n not in units and (separator != " " or abs(len(row) - width) <= 1 or n == first - 1)
    }
    header = max(words, key=lambda n: (min(words[n], width), n), default=None)
    if header is None or words[header] < max(min(2, width), len(usual) / 2):
        return [], first
    names = [unicodedata.normalize("NFC", name) for name in above[header]]
    check_decoded(path, " ".join(names), header + 1)
    below = min(n for n in rows if n > header)
    if below not in units:
        return names, header + 1
    for k, unit in enumerate(rows[below][: len(names)]):
        names[k] += f" ({unit.strip('()[]')})" if unit.strip("-") else ""
    return names, below + 1


def _names_in_title(title: str) -> list[str]:
    """Return the columns' names, where a device lists them in one cell above the data."""
    found = (re.search(device.header, title, re.I) for device in DEVICES if device.header)
    return next((match[1].strip('" ').split() for match in found if match), [])


def _counts_up(cells: list[str]) -> bool:
    """Whether a row numbers its columns, from 0 or from 1."""
    return any(cells == [str(first + k) for k in range(len(cells))] for first in (0, 1))


def _parse_body(
    path: Path, body: bytes, start: int, separator: str, decimal: str, width: int
) -> pd.DataFrame:
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            cells = pd.read_csv(
                io.BytesIO(body),
                sep=r"\s+" if separator == " " else separator,
                decimal=decimal,
                names=range(width),
                index_col=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values=[""],
                low_memory=False,
            )
    except (ValueError, OverflowError) as error:
        if line := re.search(r"fields in line (\d+)", str(error)):
            raise _too_many_cells(path, start + int(line[1])) from error
        raise InputError(
            f"{path} is not a whole table: it is cut off, or has a quotation mark that is never "
            "closed. Export it again."
        ) from error
    cells.index += start + 1
    for column in cells.select_dtypes(exclude="number"):
        cells[column] = cells[column].mask(cells[column].astype(str).str.strip() == "")
        # An open quotation mark swallows the rows up to the next one.
        swallowed = cells[column].astype(str).str.contains(rf"\n.*\d\s*[{separator}]", na=False)
        if swallowed.any():
            raise InputError(
                f"{path}, line {swallowed.idxmax()}: a quotation mark is not closed. Correct it."
            )
    return cells.dropna(how="all")


def _to_numbers(cells: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells' values, and which cells are neither a number nor missing."""
    if cells.dtype.kind in "fiu":
        return cells.to_numpy(dtype=float), np.zeros(len(cells), dtype=bool)
    text = cells.fillna("").astype(str).str.strip().str.replace("−", "-")
    for thousands, decimal in (",.", ".,", " ,", " .", "'."):
        grouped = rf"[-+]?\d{{1,3}}([{thousands}]\d{{3}})+"
        if text.str.fullmatch(rf"{grouped}[{decimal}]\d+").any():  # both marks leave no doubt
            matching = text.str.fullmatch(rf"{grouped}([{decimal}]\d+)?")
            text = text.mask(matching, text.str.replace(thousands, ""))
    if text.str.fullmatch(r"[-+]?\d*,\d+([eE].*)?").any():
        # Beside decimal commas, a point may separate thousands.
        text = text.str.replace(".", "?").str.replace(",", ".")
    values = pd.to_numeric(text, errors="coerce").to_numpy(dtype=float)
    return values, np.isnan(values) & ~text.str.lower().isin(_MISSING).to_numpy()


def _has_thousands_as_decimals(values: np.ndarray) -> bool:
    """Whether whole numbers such as 950 and 1,020 have been read as 950 and 1.02."""
    sizes = np.abs(values[:10000][np.isfinite(values[:10000])])
    whole, parts = sizes[sizes % 1 == 0], sizes[sizes % 1 != 0]
    if min(len(whole), len(parts)) < 20 or parts.min() < 1 or whole.max() >= 1000:
        return False
    return bool(np.median(whole) > 10 * np.median(parts) and np.allclose(parts, parts.round(3)))


def _too_many_cells(path: Path, line: int) -> InputError:
    return InputError(
        f"{path}, line {line}, has more cells than the table has columns. Correct the line or the "
        "header; with decimal commas, separate the cells by semicolons."
    )


def as_label(value: object) -> str:
    """Return a cell as one line of text, where 1.0 is 1 and a missing value is ""."""
    text = " ".join(_CONTROL.sub(" ", as_text(value)).split())
    return "" if text.lower() in _MISSING else re.sub(r"^(-?\d+)[.,]0*$", r"\1", text)
