"""The process that parses MATLAB files: it answers each pickled request with a pickled reply.

It is run as a script, so that it starts without importing spdlearn.
"""

import os
import pickle
import sys
import warnings
from contextlib import suppress
from typing import Any


def limit_memory(allowance: int) -> None:
    """A corrupt size could ask for all the memory. Where that can be limited, it fails instead."""
    with suppress(ImportError, OSError, ValueError):
        import resource

        import psutil

        limit = psutil.Process().memory_info().vms + allowance
        resource.setrlimit(resource.RLIMIT_AS, (limit, resource.getrlimit(resource.RLIMIT_AS)[1]))


def serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not end up among the replies
    warnings.simplefilter("ignore")
    from pymatreader import read_mat

    while True:
        try:
            path, keep, allowance = pickle.load(sys.stdin.buffer)
        except EOFError:  # the process that asked has ended
            return
        limit_memory(allowance)
        reply: tuple[Any, str | None]
        try:
            reply = read_mat(path), None
        except Exception as error:  # parsers of damaged files raise anything
            reply = None, str(error) or type(error).__name__
        pickle.dump(reply if keep else (None, reply[1]), replies, protocol=5)
        replies.flush()
        del reply


if __name__ == "__main__":
    serve()
