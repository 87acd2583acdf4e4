"""Find a researcher's own class by its dotted name, and never on the word of a file alone.

What the user names, in an argument or a key, is imported with `import_named`. What a saved model
or a result folder names goes through `import_trusted`, which wants the user's `trust=` first.
"""

import importlib.util
import pkgutil
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from spdlearn._base._errors import InputError, in_command
from spdlearn._base._wording import shortened

Trust = str | Callable[..., Any] | Sequence[str | Callable[..., Any]] | None

_DOTTED = re.compile(r"[^\W\d]\w*(\.[^\W\d]\w*)+")
_trusted: ContextVar[tuple[Any, ...]] = ContextVar("trusted", default=())


@contextmanager
def trusting(trust: Trust) -> Iterator[None]:
    """Within this block, files may name these classes or functions, given as such or by name."""
    if trust is None:
        trust = []
    entries = trust if isinstance(trust, Sequence) and not isinstance(trust, str) else [trust]
    for entry in entries:
        if not (callable(entry) or (isinstance(entry, str) and _DOTTED.fullmatch(entry))):
            raise InputError(
                f"trust={entry} names no class. Name each in full, such as my_package.MyNet."
            )
    token = _trusted.set((*_trusted.get(), *entries))
    try:
        yield
    finally:
        _trusted.reset(token)


def import_trusted(name: object, whose: str) -> Any:
    """Return what a file names, or refuse without importing anything if it is not trusted."""
    if not isinstance(name, str) or not _DOTTED.fullmatch(name):
        raise InputError(f"{whose} is damaged: {shortened(name)} is no name of a class.")
    for entry in _trusted.get():
        code = entry if callable(entry) else _already_imported(entry)
        if code is not None and (code is _already_imported(name) or _own_name(code) == name):
            return code  # a package may offer one class under several names
    if name in _trusted.get():
        return import_named(name)
    remedy = f"trust={name}" if in_command() else f'trust="{name}"'
    raise InputError(
        f"{whose} needs {name}, which spdlearn lacks, and importing it would run its code. If you "
        f"have that code and trust it, add {remedy}"
    )


def import_named(name: str) -> Any:
    """Import a class or function that the user has named, be it installed or in this folder."""
    if not _DOTTED.fullmatch(name):
        raise InputError(
            f"{shortened(name)} is not a dotted name. For the class MyNet in the file my_nets.py, "
            "write my_nets.MyNet."
        )
    package, here = name.partition(".")[0], Path.cwd()
    is_here = (here / package).is_dir() or (here / f"{package}.py").is_file()
    if is_here and package not in sys.modules and importlib.util.find_spec(package) is None:
        sys.path.append(str(here))  # last, so that it hides nothing that is installed
        importlib.invalidate_caches()
    try:
        module, _, attribute = name.rpartition(".")
        found = _already_imported(name) or pkgutil.resolve_name(f"{module}:{attribute}")
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"{name} cannot be imported: {error}. Check the name, and install its package, add "
            "its folder to PYTHONPATH, or run from that folder."
        ) from error
    if not callable(found):
        raise InputError(f"{name} is neither a class nor a function.")
    return found


def dotted_name(code: Any) -> str:
    """Return the name by which a saved model can find this class or function again."""
    name = _own_name(code)
    if not _DOTTED.fullmatch(name) or _already_imported(name) is not code:
        raise InputError(
            f"{name} cannot be saved, since it has no name to be imported by. Define it at the "
            "top level of a module."
        )
    return name


def _own_name(code: Any) -> str:
    if not hasattr(code, "__qualname__"):
        return shortened(code)
    return f"{code.__module__}.{code.__qualname__}"


def _already_imported(name: str) -> Any:
    module, _, attribute = name.rpartition(".")
    return vars(sys.modules[module]).get(attribute) if sys.modules.get(module) else None
