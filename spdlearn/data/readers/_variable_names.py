"""What labs call the arrays in their files, or the files that hold one array each."""

import re
from pathlib import Path

# In each role, the earlier pattern is preferred. Names are in lower case, without punctuation.
_ROLES = {
    "rate": (r"sfreq", r"fs|srate|sr|fsample|samp(le|ling)?(rate|freq(uency)?)(hz)?", r"rate|s"),
    "channels": (
        r"chnames",
        r"(ch|chan|channel|electrode)s?(names?|labels?|list)|clab",
        r"chans?|channels|electrodes|ch|c|labels?|names",
    ),
    "class names": (r"class(es|names?|labels)|(label|target|condition)names",),
    "times": (r"times?|t|tt|(sample)?time(s|stamps?|vec(tor)?|axis|points)?",),
    "tmin": (r"tmin|xmin",),
    "labels": (
        r"y",
        r"ydec|(y|true|class|trial|event|stim(ulus)?)?labels?|class(es|ids?)?|ytrue|lab",
        r"(is)?targets?|trialinfo|conditions?|categor(y|ies)|(trial|event|stim(ulus)?)?types?|typ",
        r"trig(gers?)?|markers?|mrk|events?|(event|stim(ulus)?)?(codes?|ids?)|stims?|value|desc",
    ),
    "onsets": (
        r"onsets?",
        r"pos(itions?)?|latenc(y|ies)|(event|cue|stim|trial|marker)(onset|pos|sample|time|start)s?",
        r"trials?|samples?|times?|t|trig",
    ),
    "subject": (r"subject", r"subj(ects)?|subjectids?|participants?"),
    "session": (r"session", r"sessions|sessionids?"),
    "run": (r"run", r"runs|runids?"),
    "signal": (r"x|(eeg|meg|raw)?(data|signals?|epochs?|trials?)?|cnt|samples|smt|epo|erps?",),
}
_SPLIT = re.compile(
    r"(?:(?<![a-z]{2})|(?<=data)|(?<=eeg)|(?<=label)|(?<=labels))"  # Xtest, but not latest
    r"(train(ing)?|test(ing)?|(val(id(ation)?)?|eval(uation)?)(?![a-z]))"
)
_SIDE_ROLES = ("labels", "rate", "channels", "times", "subject", "session", "run")


def split_of(name: str) -> str:
    """Return the part of a data set that a name speaks of, such as train or test, or ""."""
    return match[0] if (match := _SPLIT.search(name.lower())) else ""


def rank(name: str, role: str) -> int | None:
    """Return how well a variable's name fits a role, from 0 for the best, or None if it does not.

    Of `EEG.y_train` only the y counts, and of `S1_labels` only the last word.
    """
    leaf = _SPLIT.sub("", name.rpartition(".")[2].lower())
    words = re.findall(r"[a-z]+", leaf)
    spellings = [
        "".join(words),
        *(word for word in words[1:][-1:] if len(word) > 3 or word in "xy"),
    ]
    for k, pattern in enumerate(_ROLES[role]):
        if any(spelled and re.fullmatch(pattern, spelled) for spelled in spellings):
            return k
    return None


def role_of(name: str) -> str | None:
    """Return the role that a name suggests most, or None."""
    ranks = {role: own for role in _ROLES if (own := rank(name, role)) is not None}
    return "signal" if "signal" in ranks else min(ranks, key=ranks.__getitem__, default=None)


def is_companion(path: Path) -> bool:
    """Whether a file such as y.npy or S1_labels.mat describes a signal in another file."""
    return path.suffix.lower() in (".npy", ".mat") and _describes(path) is not None


def companions_of(path: Path) -> list[Path]:
    """Return the files beside X_train.npy that describe it, such as y_train.npy and fs.npy."""
    if path.suffix.lower() not in (".npy", ".mat") or is_companion(path):
        return []
    own = [word for word in _words(path) if role_of(word) != "signal" or re.search(r"\d", word)]
    found = []
    for other in sorted(filter(is_companion, path.parent.glob(f"*{path.suffix}"))):
        role, rest = _describes(other) or ("", [])
        if rest == own or (not rest and role in ("rate", "channels", "times")):
            found.append(other)
    return found


def _describes(path: Path) -> tuple[str, list[str]] | None:
    """Return the role that a file's name starts or ends with, and the other words of the name."""
    words = _words(path)
    for size in (2, 1):
        for named, rest in ((words[:size], words[size:]), (words[-size:], words[:-size])):
            name = "".join(named)
            if not name.isalpha() or split_of(name) or (len(name) < 2 and name != "y"):
                continue
            role = role_of(name)
            # target_03.npy, class_1.npy and subject_1.npy are signals, named after what they hold.
            is_plain = not rest or re.fullmatch(r"y|.*labels?", name)
            if role in _SIDE_ROLES and is_plain and not re.fullmatch(r"targets?", name):
                return str(role), rest
    return None


def _words(path: Path) -> list[str]:
    spaced = _SPLIT.sub(lambda match: f" {match[0]} ", path.stem.lower())
    return re.findall(r"[^\W_]+", spaced)
