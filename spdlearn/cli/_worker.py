"""Run one task in this process, on its share of the cores."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from omegaconf import DictConfig

from spdlearn import tasks
from spdlearn._base import DataWarning, check_number, command_wording


def run_task(cfg: DictConfig) -> None:
    with command_wording(), _threads(cfg.threads), warnings.catch_warnings():
        warnings.showwarning = partial(_show_warning, set())
        tasks.run(cfg)


def _show_warning(
    shown: set[str], message: Warning | str, category: type[Warning], *_: Any, **__: Any
) -> None:
    """Print a warning. A library's is printed once, though each fold's network may repeat it."""
    if not issubclass(category, DataWarning) and str(message) in shown:
        return
    shown.add(str(message))
    kind = "Warning" if issubclass(category, DataWarning) else category.__name__
    print(f"{kind}: {message}", file=sys.stderr, flush=True)


@contextmanager
def _threads(count: int | None) -> Iterator[None]:
    """Limit the numerical libraries, whether they are loaded yet or not.

    Without a count, Slurm's applies. joblib gives each of its workers a share by itself.
    """
    if count is None and "OMP_NUM_THREADS" not in os.environ:
        count = int(os.environ.get("SLURM_CPUS_PER_TASK", 0)) or None
    with ExitStack() as stack:
        if count is not None:
            from threadpoolctl import threadpool_limits

            check_number("threads", count, 1, whole=True)
            for name in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
                stack.callback(set_variable, name, os.environ.get(name))
                set_variable(name, str(count))
            if torch := sys.modules.get("torch"):
                stack.callback(torch.set_num_threads, torch.get_num_threads())
                torch.set_num_threads(count)
            stack.enter_context(threadpool_limits(count))
        yield


def set_variable(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value
