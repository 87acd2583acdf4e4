"""Check the value of a setting, whose name is a Python argument or a key of the command."""

import math
from collections.abc import Iterable
from numbers import Integral, Real

from spdlearn._base._errors import InputError
from spdlearn._base._wording import suggest


def check_number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, *, whole: bool = False
) -> float:
    """Return a finite number from `low` to `high`, and refuse anything else."""
    if isinstance(value, Real) and (isinstance(value, Integral) or not whole):
        number = float(value)
        if math.isfinite(number) and low <= number <= high:
            return number
    span = f" from {low:g}" if math.isfinite(low) else ""
    if math.isfinite(high):
        span += f" to {high:g}"
    elif span:
        span += " up"
    kind = "whole number" if whole else "number"
    raise InputError(f"{_marked(name)}={value} must be a {kind}{span}.")


def check_numbers(
    name: str, values: object, low: float = -math.inf, high: float = math.inf
) -> list[float]:
    """Return one number or several as a list, each checked by `check_number`."""
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
    return [check_number(name, value, low, high) for value in listed or [values]]


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not among the choices, and suggest the nearest."""
    choices = list(choices)
    if value not in choices:
        hint = suggest(str(value), choices)
        raise InputError(f"{_marked(name)}={value} is not one of {', '.join(choices)}.{hint}")


def _marked(name: str) -> str:
    return f"`{name}`" if "." in name else name
