"""The `spdlearn` command."""

import sys
from collections.abc import Sequence

from spdlearn import __version__
from spdlearn.cli._help import HELP

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the `spdlearn` command in this process.

    Parameters
    ----------
    arguments : list of str, optional
        What would follow ``spdlearn`` on the command line, such as
        ``["model=mdm", "out=results/mdm"]``. By default, this process's own arguments.

    Raises
    ------
    SystemExit
        If the input is refused, with the message as its code.

    Examples
    --------
    >>> from spdlearn.cli import main
    >>> main(["--version"])
    spdlearn ...
    """
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    if {"-h", "--help"} & set(arguments):
        print(HELP)
    elif "--version" in arguments:
        from spdlearn._base import kernel

        print(f"spdlearn {__version__}\neigensolver: {kernel.describe()}")
    else:
        from spdlearn.cli._launch import launch

        launch(arguments)
