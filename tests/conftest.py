import os
import socket
import sys
from pathlib import Path
from unittest import mock

import pytest

# Set before anything imports them, and inherited by every command that a test starts.
os.environ["WANDB_MODE"] = "offline"
os.environ["WANDB_ERROR_REPORTING"] = "false"
os.environ["MPLBACKEND"] = "Agg"
if sys.platform == "linux":
    os.environ["GLOO_SOCKET_IFNAME"] = "lo"
os.environ.setdefault("OMP_NUM_THREADS", "1")

pytest_plugins = ["tests.switches"]


@pytest.fixture(scope="session", autouse=True)
def _private_cache_and_network(tmp_path_factory):
    from spdlearn.stream._lsl import LOOPBACK_CONFIG

    lsl = tmp_path_factory.mktemp("lsl") / "lsl_api.cfg"
    lsl.write_text(LOOPBACK_CONFIG)
    os.environ["LSLAPICFG"] = str(lsl)
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def real_data():
    """The folder of public recordings."""
    folder = os.environ.get("SPDLEARN_TEST_DATA")
    if not folder:
        pytest.skip("needs the public recordings: set SPDLEARN_TEST_DATA to their folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def command():
    """Run `spdlearn` with these arguments in this process, where imports are already paid for.

    A refusal raises SystemExit, whose code is the message that the user sees.
    """

    def run(*arguments):
        from spdlearn.cli import main

        main([str(argument) for argument in arguments])

    return run


@pytest.fixture
def as_command():
    """Word refusals as the command does, with its keys in place of Python's arguments."""
    from spdlearn._base import command_wording

    with command_wording():
        yield


@pytest.fixture(scope="session", autouse=True)
def _no_downloads():
    """Fail a test that would look up another host, as a download that is not mocked does."""
    look_up = socket.getaddrinfo

    def local_only(host, *arguments, **options):
        if host not in (None, "localhost", "127.0.0.1", "::1", socket.gethostname()):
            pytest.fail(f"The test tried to reach {host}. Mock the download.")
        return look_up(host, *arguments, **options)

    with mock.patch.object(socket, "getaddrinfo", local_only):
        yield
