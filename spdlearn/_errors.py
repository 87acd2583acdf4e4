"""What spdlearn raises when the fault lies with its input."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """Input that can be used, but may not give the result that it seems to."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return " Did you mean …?" with the nearest choice, or "" if none is near."""
    nearest = difflib.get_close_matches(word, list(choices), n=1)
    return f" Did you mean {nearest[0]}?" if nearest else ""


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not among the choices, and suggest the nearest."""
    choices = list(choices)
    if value not in choices:
        raise InputError(
            f"{name}={value} is not one of {', '.join(choices)}.{suggest(str(value), choices)}"
        )


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(
            f"This needs {error.name}, which is not installed. "
            f'In a clone of spdlearn, run: pip install ".[{extra}]"'
        ) from error
