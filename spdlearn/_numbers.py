"""Check a numeric setting."""

import math
from collections.abc import Iterable
from numbers import Integral, Real

from spdlearn._errors import InputError


def check_number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, *, whole: bool = False
) -> float:
    """Return a finite number from `low` to `high`, and refuse anything else."""
    if isinstance(value, Real) and (isinstance(value, Integral) or not whole):
        number = float(value)
        if math.isfinite(number) and low <= number <= high:
            return number
    span = f" from {low:g}" if math.isfinite(low) else ""
    span += f" to {high:g}" if math.isfinite(high) else " up" * bool(span)
    raise InputError(f"{name}={value} must be a {'whole ' * whole}number{span}.")


def check_numbers(
    name: str, values: object, low: float = -math.inf, high: float = math.inf
) -> list[float]:
    """Return one number or several as a list, each checked by `check_number`."""
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
    return [check_number(name, value, low, high) for value in listed or [values]]
