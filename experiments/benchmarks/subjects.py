"""The peak memory of a command on 10 and on 100 simulated subjects.

    python experiments/benchmarks/subjects.py [--files] [--counts 10 100] [KEY=VALUE ...]

Each subject has one run of 48 trials at 64 channels. --files first writes them as FIF files, and
reads those. The keys go to the command. "Allocated" leaves out the pages of mapped files, which
the system takes back when memory is short; it is sampled, and needs Linux.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SIMULATED = ["data.sessions=[1]", "data.runs=[1]", "data.n_trials=48", "data.montage=64"]
WRITE = """
import sys
from spdlearn.data import simulate
for subject in range(1, int(sys.argv[2]) + 1):
    [run] = simulate(subjects=[subject], sessions=[1], runs=[1], n_trials=48, montage=64)
    run.raw.save(f"{sys.argv[1]}/sub-{subject}_raw.fif", verbose="error")
"""


def peaks(arguments: list[str]) -> tuple[float, float]:
    """The command's largest resident and allocated memory, in MB."""
    command = [sys.executable, "-m", "spdlearn", *arguments]
    process, allocated = subprocess.Popen(command, stdout=subprocess.DEVNULL), 0
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
            if line.startswith("RssAnon"):
                allocated = max(allocated, int(line.split()[1]))
        time.sleep(0.02)
    if ended[1]:
        raise SystemExit(f"{command} failed.")
    return ended[2].ru_maxrss / 1024, allocated / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("keys", nargs="*")
    parser.add_argument("--files", action="store_true")
    parser.add_argument("--counts", type=int, nargs="+", default=[10, 100])
    options = parser.parse_args()
    print("| Subjects | Resident (MB) | Allocated (MB) |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        data = SIMULATED
        if options.files:
            subprocess.run(
                [sys.executable, "-c", WRITE, folder, str(max(options.counts))], check=True
            )
            data = ["data=files", f"data.path={folder}/*_raw.fif", "cache=false"]
        for count in options.counts:
            subjects = f"data.subjects={list(range(1, count + 1))}".replace(" ", "")
            resident, allocated = peaks([*data, subjects, *options.keys, f"out={folder}/{count}"])
            print(f"| {count} | {resident:.0f} | {allocated:.0f} |", flush=True)


if __name__ == "__main__":
    main()
