"""Refuse at once what would exhaust the machine."""

from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from spdlearn._base._errors import InputError

MAX_CHANNELS = 2048


class _Names(NamedTuple):
    """What one version of Linux's control groups calls its files and counters."""

    folder: str
    limits: tuple[str, ...]
    usage: str
    cached: tuple[str, ...]


_MEMBERSHIP, _CONTROL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_VERSION_1 = _Names(
    "memory",
    ("memory.limit_in_bytes",),
    "memory.usage_in_bytes",
    ("total_active_file", "total_inactive_file"),
)
_VERSION_2 = _Names(
    "", ("memory.max", "memory.high"), "memory.current", ("active_file", "inactive_file")
)


def check_channels(count: int, source: object) -> None:
    """Refuse more channels than any EEG or MEG system has."""
    if count > MAX_CHANNELS:
        raise InputError(
            f"{source} has {count} channels, and the limit is {MAX_CHANNELS}. "
            "Check that its channels and its samples are not swapped."
        )


def check_memory(n_bytes: float, what: object, remedy: str) -> None:
    """Refuse what needs more memory than is free."""
    if n_bytes > (free := free_memory()):
        raise InputError(
            f"{what} would need {n_bytes / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB is free. "
            f"{remedy}"
        )


def free_memory() -> int:
    """Return the bytes that this process may still take.

    That is what the machine has free, or less where a container or a Slurm job sets a limit.
    """
    import psutil

    return max(0, min([psutil.virtual_memory().available, *_room_in_control_groups()]))


def _room_in_control_groups() -> Iterator[int]:
    """What is left under each limit. Slurm sets one on the job, levels above the task's group."""
    for line in _read(_MEMBERSHIP).splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            names = _VERSION_2
        elif "memory" in controllers.split(","):
            names = _VERSION_1
        else:
            continue
        # In a container the path may not exist, and its own group is then the one at the top.
        path = PurePosixPath(group.lstrip("/"))
        for level in (path, *path.parents):
            folder = _CONTROL_GROUPS / names.folder / level
            for limit in (_read(folder / name) for name in names.limits):
                if limit.isdigit():  # and not "max"
                    yield int(limit) - _held(folder, names)


def _held(folder: Path, names: _Names) -> int:
    """What a group uses, without the cached files that the kernel would drop to make room."""
    counts = dict(line.split() for line in _read(folder / "memory.stat").splitlines())
    cached = sum(int(counts.get(name, 0)) for name in names.cached)
    return max(0, int(_read(folder / names.usage) or 0) - cached)


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
