import subprocess
import sys


def test_a_mean_of_arrays_needs_no_torch():
    script = """
import sys, numpy
from spdlearn._linalg import riemannian_mean
print(riemannian_mean([[[1.0]], [[4.0]]]).round(9), "torch" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[[2.]] False\n"
