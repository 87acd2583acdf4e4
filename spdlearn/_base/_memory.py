"""Refuse at once what would exhaust the machine."""

from pathlib import Path

from spdlearn._base._errors import InputError

MAX_CHANNELS = 2048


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
    """Return the free memory in bytes, which is at most the limit of a container."""
    import psutil

    free = psutil.virtual_memory().available
    try:
        return min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return free
