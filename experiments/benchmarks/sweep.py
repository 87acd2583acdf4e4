"""A sweep on two joblib workers beside the same sweep on one, as whole commands.

    python experiments/benchmarks/sweep.py

3 models × 4 seeds on the simulated data, reports included. The single worker has every core.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

SWEEP = ["-m", "model=cnn_spdnet,spdnet,band_spdnet", "seed=0,1,2,3", "hydra/launcher=laptop"]


def run(n_jobs: int, out: Path) -> tuple[float, list[str]]:
    command = [sys.executable, "-m", "spdlearn", *SWEEP, f"hydra.launcher.n_jobs={n_jobs}"]
    start = time.perf_counter()
    subprocess.run([*command, f"out={out}", "cache=false"], check=True, capture_output=True)
    return time.perf_counter() - start, [p.read_text() for p in sorted(out.glob("*/scores.csv"))]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        (one, scores), (two, others) = (run(n, Path(folder, str(n))) for n in (1, 2))
    print(f"One worker {one:.0f} s, two workers {two:.0f} s ({one / two:.2f}×)")
    print(f"The scores of the {len(scores)} jobs {'are equal' if scores == others else 'DIFFER'}.")


if __name__ == "__main__":
    main()
