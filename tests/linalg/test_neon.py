import shutil
import subprocess
from pathlib import Path

import pytest

COMPILER, EMULATOR = shutil.which("aarch64-linux-gnu-gcc"), shutil.which("qemu-aarch64")


@pytest.mark.skipif(not (COMPILER and EMULATOR), reason="needs an ARM compiler and an emulator")
def test_the_neon_kernels_in_an_emulator(tmp_path):
    source, program = Path(__file__).with_name("check_kernel.c"), tmp_path / "check"
    subprocess.run([COMPILER, "-O2", "-static", source, "-o", program, "-lm"], check=True)
    assert subprocess.check_output([EMULATOR, program], text=True).startswith("neon:")
