"""Whose recording a file is: the subject, the session and the run that its path names."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from spdlearn._base import InputError, listed, ordered
from spdlearn.data._names import ORIGIN
from spdlearn.data.readers._finding import stem

_START = r"(?:(?<![^\W\d_])|(?-i:(?<=[a-z])(?=[A-Z])))"  # of a word, as in a_run1 and myRun1
_BIDS = {"subject": "sub", "session": "ses", "run": "run"}
_WORDS = {
    "subject": "subject|subj|sub|sbj|participant|patient|person|user|volunteer|sujet|sujeto"
    "|proband|vp|pp",
    "session": "session|sess|ses|day|visit",
    "run": "run",
}
# Initials count only where they start a name, and only for what no word has named.
_INITIALS = (
    r"(?-i:A(?P<subject>\d\d)(?P<session>[TE]))$",  # BCI Competition IV 2a
    r"(?-i:B(?P<subject>\d\d)(?P<session>\d\d)?[TE]?)$",  # and 2b
    r"(?:.*[-_ ])?S(?P<subject>\d+)[-_ ]?R(?P<run>\d+)(?![^\W_])",  # PhysioNet and BCI2000
    r"(?:.*[-_ ])?(?!P300|P3$)P[-_ ]?(?P<subject>\d{1,3})(?![^\W_])",
    r"(?:.*?[-_ ])??S[-_ ]?(?P<subject>\d{1,4})[TE]?(?![^\W_])",
)
_SPLITS = re.compile(r"(?<![a-z])(train(ing)?|test(ing)?|val(id(ation)?)?|eval)(?![a-z])", re.I)
_FIELDS = (*ORIGIN, "class")
_EXAMPLE = "\"data.pattern='{subject}/{session}'\""


class Origin(NamedTuple):
    subject: str
    session: str
    run: str


def find_origins(
    files: Sequence[Path], pattern: str | None = None, *, one_each: bool = False
) -> tuple[list[Origin], list[str]]:
    """Return each file's origin, and notes on what was assumed. Runs without a name are numbered.

    With `one_each`, files whose names tell nothing are taken for one subject each.
    """
    named = name_parts(files, pattern)
    notes = [] if pattern is not None else _assumptions(files, named, one_each)
    sessions: dict[tuple[str, str], dict[Path, str]] = defaultdict(dict)
    for file, own in zip(files, named, strict=True):
        sessions[own.get("subject", "1"), own.get("session", "1")][file] = own.get("run", "")
    origins: dict[Path, Origin] = {}
    for owner, runs in sessions.items():
        names = list(runs.values())
        if any(names) and len(set(names) - {""}) < len(runs):
            names = [file.name for file in runs]  # a number could be taken for one of theirs
        if len(set(names) - {""}) < len(runs):
            names = [str(number + 1) for number in range(len(runs))]
        origins |= {file: Origin(*owner, name) for file, name in zip(runs, names, strict=True)}
    return [origins[file] for file in files], notes


def name_parts(files: Sequence[Path], pattern: str | None = None) -> list[dict[str, str]]:
    """Return what each path names: by the pattern, or else by the common spellings."""
    root = common_folder(files)
    if pattern is None:
        return _same_spelling([_by_spelling(file, root) for file in files])
    expression = _compile(str(pattern))
    return [_by_pattern(file, root, expression, pattern) for file in files]


def common_folder(files: Sequence[Path]) -> Path:
    """Return the deepest folder that holds all the files."""
    return Path(os.path.commonpath([_absolute(file).parent for file in files]))


def _absolute(file: Path) -> Path:
    return Path(os.path.abspath(file))  # noqa: PTH100, since a link's own name counts


def _own_parts(file: Path, root: Path) -> list[str]:
    """Return the names from below the common folder down to the file's, without its extension."""
    return [*_absolute(file).relative_to(root).parts[:-1], stem(file)]


def _by_spelling(file: Path, root: Path) -> dict[str, str]:
    parts = _own_parts(file, root)
    found: dict[str, str] = {}
    for unit, words in _WORDS.items():
        word = rf"(?:{words})[-_ .]?(\d+|(?-i:(?<=[-_ ])[A-Z]\d*$))"
        # Above the files, a folder counts only if it is wholly such a name.
        above = [m[1] for part in root.parts[-3:] if (m := re.fullmatch(word, part, re.I))]
        own = [name for part in parts for name in re.findall(_START + word, part, re.I)]
        bids = re.findall(rf"(?<![^\W_]){_BIDS[unit]}-([^\W_]+)", str(_absolute(file)))
        if names := bids or own[:1] or above:
            found[unit] = names[-1]
    for part in parts:
        matches = (re.match(initials, part, re.I) for initials in _INITIALS)
        if (match := next(filter(None, matches), None)) is None:
            continue
        initials = {unit: name for unit, name in match.groupdict().items() if name}
        subject = found.setdefault("subject", initials["subject"])
        if subject.lstrip("0") != initials["subject"].lstrip("0") and part[0] in "sS":
            initials["session"] = initials["subject"]  # as in subject1/S2, or BCI2000's S002R01
        found = initials | found
    return found


def _same_spelling(named: list[dict[str, str]]) -> list[dict[str, str]]:
    """S1 and S01 are one person, who must not be on both sides of a split."""
    first: dict[tuple[str, str], str] = {}
    return [
        {unit: first.setdefault((unit, name.lstrip("0")), name) for unit, name in own.items()}
        for own in named
    ]


def _assumptions(files: Sequence[Path], named: list[dict[str, str]], one_each: bool) -> list[str]:
    """Name the subjects that no spelling names, in place, and say how the paths were read."""
    if len(files) == 1:
        return []
    root = common_folder(files)
    nameless = [i for i, own in enumerate(named) if "subject" not in own]
    for file, own in zip(files, named, strict=True):
        if one_each and (split := _SPLITS.search("/".join(_own_parts(file, root)))):
            own.setdefault("session", split[0].lower())
    for i in nameless:
        if one_each and not named[i]:
            named[i]["subject"] = "/".join(_own_parts(files[i], root))
        elif len(nameless) < len(files):
            named[i]["subject"] = "unnamed"  # and not 1, who may be someone else

    found = {unit: ordered(own[unit] for own in named if unit in own) for unit in ORIGIN[:2]}
    told = [
        f"the {unit}{'s' * (len(names) > 1)} {listed(names, 8)}" if names else f"one {unit}"
        for unit, names in found.items()
    ]
    if all(re.search(r"(?<![^\W_])sub-", str(_absolute(file))) for file in files):
        return []  # BIDS leaves nothing to assume
    folders = ordered(str(_absolute(file).parent.relative_to(root)) for file in files)
    pooled = f", in the folders {listed(folders, 4)}," if len(folders) > 1 and nameless else ""
    return [
        f"By their paths, the {len(files)} files{pooled} were taken for {told[0]} and {told[1]}. "
        f"If that is wrong, give their layout, as in {_EXAMPLE}."
    ]


def _compile(pattern: str) -> str:
    """Turn a pattern such as {subject}/day{session}/* into a regular expression."""
    fields = re.findall(r"\{([^{}]*)\}", pattern)
    if not fields or set(fields) - set(_FIELDS):
        raise InputError(
            "`data.pattern` must name some of {subject}, {session}, {run} and {class}, as in "
            f"{_EXAMPLE}, and is {pattern}."
        )
    expression, seen = "", set()
    for piece in re.split(r"(\{\w+\}|\*)", pattern.replace("\\", "/").strip("/")):
        if piece == "*":
            expression += "[^/]*"
        elif (field := piece[1:-1]) in fields and piece.startswith("{"):
            expression += f"(?P={field})" if field in seen else f"(?P<{field}>[^/]+?)"
            seen.add(field)
        else:
            expression += re.escape(piece)
    return expression


def _by_pattern(file: Path, root: Path, expression: str, pattern: str) -> dict[str, str]:
    """Match whole names: from the common folder down or, failing that, from a folder above it."""
    parts = _own_parts(file, root)
    above = [list(root.parts[-k:]) for k in range(1, len(root.parts))]
    starts = [parts, *(parts[k:] for k in range(1, len(parts))), *(up + parts for up in above)]
    for start in starts:
        for last in (start[-1], file.name):
            if match := re.match(f"{expression}(/|$)", "/".join([*start[:-1], last]), re.I):
                return match.groupdict()
    raise InputError(
        f"{file} does not fit `data.pattern`={pattern}. Write * for what varies, or narrow "
        "`data.path`."
    )
