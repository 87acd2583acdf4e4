"""The `spdlearn` command."""

import sys
from collections.abc import Sequence

from spdlearn import __version__
from spdlearn._base import kernel
from spdlearn.cli._help import HELP

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command. A refusal raises `SystemExit` with its message."""
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    if {"-h", "--help"} & set(arguments):
        print(HELP)
    elif "--version" in arguments:
        print(f"spdlearn {__version__}\neigensolver: {kernel.describe()}")
    else:
        from spdlearn.cli._launch import launch

        launch(arguments)
