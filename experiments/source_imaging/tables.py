"""The two tables of the source-imaging paper, printed beside its own figures.

    python experiments/source_imaging/tables.py meg [KEY=VALUE ...]
    python experiments/source_imaging/tables.py eeg [KEY=VALUE ...]

The paper's recordings are not public, so the data are simulated unless the keys, which go to
`spdlearn`, choose others. The MEG classes must start with left or right. Each job's report.html has
the paper's figures. Run again, the command continues where it stopped.
"""

import sys
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from spdlearn.cli import main as spdlearn
from spdlearn.evaluation import ResultFolder, gain_over_sensors
from spdlearn.results import write_csv

# As many trials as in the paper: 350 for each finger, and 60 in all.
SIMULATED = {
    "meg": {"data": "simulated_meg", "data.n_trials": "70"},
    "eeg": {
        "data.montage": "64",
        "data.n_classes": "4",
        "data.sessions": "[1]",
        "data.n_trials": "20",
    },
}
GROUPS = ("between hands", "right hand", "left hand", "all")
PAPER = {  # mean pairwise accuracy in %, as the paper reports it
    "meg": {
        "none": (89.5, 72.4, 63.3, 80.2),
        "mn": (88.4, 73.0, 58.7, 78.8),
        "weighted_mn": (88.8, 73.8, 60.9, 79.6),
        "temporal_mn": (89.7, 71.7, 61.7, 79.8),
        "lcmv": (92.7, 75.9, 66.2, 83.4),
    },
    "eeg": {"none": (59.9,), "laplacian": (60.9,), "weighted_mn": (60.7,), "lcmv": (62.0,)},
}


def by_hand(outcomes: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Split the rows of pair_predictions.csv as the paper groups its pairs of fingers."""
    left, right = (
        sum(outcomes[side].str.lower().str.startswith(hand) for side in ("first", "second"))
        for hand in ("left", "right")
    )
    parts = (outcomes[left * right == 1], outcomes[right == 2], outcomes[left == 2], outcomes)
    return dict(zip(GROUPS, parts, strict=True))


def beside_the_paper(out: Path, experiment: str) -> pd.DataFrame:
    """Accuracy in %, its gain over the sensors with a 95% interval, and the paper's accuracy."""
    rows = []
    for inverse, published in PAPER[experiment].items():
        folder = ResultFolder(out / f"inverse={inverse}")
        outcomes = folder.read_table("pair_predictions.csv")
        groups = by_hand(outcomes) if experiment == "meg" else {"all": outcomes}
        for (pairs, own), paper in zip(groups.items(), published, strict=True):
            if len(own):
                ours = {key: 100 * rate for key, rate in gain_over_sensors(own)._asdict().items()}
                origin = {"paper": paper, "data": folder.config["data"]["name"]}
                rows.append({"pairs": pairs, "inverse": inverse} | ours | origin)
    table = pd.DataFrame(rows).drop(columns="sensors")
    return table.sort_values("pairs", key=lambda names: names.map(GROUPS.index), kind="stable")


def main(arguments: Sequence[str]) -> None:
    if not arguments or (experiment := arguments[0]) not in PAPER:
        sys.exit(__doc__)
    given = dict(argument.split("=", 1) for argument in arguments[1:] if "=" in argument)
    defaults = {"out": f"results/source_{experiment}"}
    defaults |= {} if "data" in given else SIMULATED[experiment]
    unset = [f"{key}={value}" for key, value in defaults.items() if key not in given]
    spdlearn(
        ["-m", "task=source", f"inverse={','.join(PAPER[experiment])}", *unset, *arguments[1:]]
    )

    out = Path((defaults | given)["out"]).expanduser()
    table = beside_the_paper(out, experiment).round(1)
    write_csv(out / "table.csv", table)
    print("\nMean pairwise accuracy in %, and its gain over the sensors with a 95% interval.")
    print("The paper's figures are from other recordings.")
    print(table.to_string(index=False))


if __name__ == "__main__":
    main(sys.argv[1:])
