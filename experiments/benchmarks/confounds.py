"""On which recordings does the multi-view decoder warn of the eyes or the cue?

    python experiments/benchmarks/confounds.py DATA

DATA is the folder of public recordings that the tests use.
"""

import contextlib
import io
import sys
import tempfile
from pathlib import Path

import pandas as pd

from spdlearn.cli import main
from spdlearn.results import ResultFolder

QUICK = ["model=multiview", "report=false", "stability_shuffles=0"]
COLUMNS = ["subject", "slow_frontal", "early", "warns", "score", "score_without", "used"]


def recordings(data: Path) -> list[tuple[str, list[str]]]:
    """Return the name and the keys of each run."""
    first = ["data=physionet", f"data.path={data}/eegmmidb", "data.subjects=[1]"]
    others = ["data=physionet", f"data.path={data}/imagery/physionet", "data.subjects=[2,3]"]
    muse = ["data=files", "data.channels=[TP9,AF7,AF8,TP10]", "protocol=consecutive"]
    muse += ["data.window=[0,0.8]"]
    ssvep = ["data=files", f"data.path={data}/ssvep", "protocol=cross_session"]
    ssvep += ["data.pattern='subject{subject}/record-{session}_raw'", "data.window=[0,5]"]
    arrays = ["data=arrays", "protocol=consecutive"]
    return [
        ("PhysioNet, left/right imagined", [*first, "data.runs=[4,8,12]"]),
        ("PhysioNet, left/right imagined", [*others, "data.runs=[4,8,12]"]),
        ("PhysioNet, left/right executed", [*first, "data.runs=[3,7,11]"]),
        ("PhysioNet, left/right executed", [*others, "data.runs=[3,7,11]"]),
        ("PhysioNet, hands/feet imagined", [*first, "data.runs=[6,10,14]"]),
        ("g.tec P300", [*arrays, f"data.path={data}/evoked/gtec"]),
        ("Muse P300", [*muse, f"data.path={data}/evoked/muse_p300"]),
        ("Muse N170", [*muse, f"data.path={data}/evoked/muse_n170"]),
        ("SSVEP", ssvep),
        (
            "Simulated imagery with blinks",
            ["data.sessions=[1]", "data.montage=32", "data.blinks=15"],
        ),
        ("Simulated P300 with blinks", ["data=simulated_evoked", "data.blinks=15"]),
        ("Simulated SSVEP with blinks", ["data=simulated_ssvep", "data.blinks=15"]),
    ]


if __name__ == "__main__":
    for name, keys in recordings(Path(sys.argv[1]).resolve()):
        with tempfile.TemporaryDirectory() as out:
            with contextlib.redirect_stdout(io.StringIO()):
                main([*QUICK, *keys, f"out={out}"])
            used: pd.DataFrame = ResultFolder(out).read_table("used.csv")
        table = used.assign(warns=used["caution"] != "")[COLUMNS].round(2)
        print(f"\n{name}\n{table.to_string(index=False)}", flush=True)
