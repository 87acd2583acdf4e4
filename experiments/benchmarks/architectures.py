"""Which of braindecode's and spd_learn's networks run by name, and why the others do not.

    python experiments/benchmarks/architectures.py DATA/eegmmidb

Each trains for one epoch on eight real trials, with its default arguments, is saved and loaded,
and must then predict as before. This says nothing of accuracy.
"""

import argparse
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import torch

from spdlearn import InputError, load_decoder
from spdlearn.data import Preprocessing, Trials, cut_trials, read_physionet
from spdlearn.decoders import ArchitectureClassifier, TrainedDecoder
from spdlearn.decoders.networks._libraries import LIBRARIES, _architectures

CHANNELS = ["FC3", "FCz", "FC4", "C3", "Cz", "C4", "CP3", "CP4"]
SETTINGS = Preprocessing(channels=CHANNELS, band=(4, 40), window=(0, 4))


def n_parameters(network: type, trials: Trials) -> int:
    """Count without allocating; 0 if that fails."""
    _, n_chans, n_times = trials.X.shape
    sizes = {"n_chans": n_chans, "n_times": n_times, "n_outputs": 2, "sfreq": trials.sfreq}
    with suppress(Exception), torch.device("meta"):
        return sum(each.numel() for each in network(**sizes).parameters())
    return 0


def outcome(library: str, name: str, trials: Trials, largest: float) -> str:
    if name == "ZUNA":
        return "not tried: it takes over 6 GB"
    model = ArchitectureClassifier(name, library=library, max_epochs=1, batch_size=4)
    try:
        if (size := n_parameters(model._maker(), trials)) > largest:
            return f"not tried: {size / 1e6:.0f} million parameters"
        model.fit(trials)
        context = {"ch_names": CHANNELS, "sfreq": trials.sfreq, "classes": trials.classes}
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "model.safetensors"
            TrainedDecoder(estimator=model, preprocessing=SETTINGS, **context).save(path)
            loaded = load_decoder(path).estimator
    except InputError as error:
        return f"refused: {str(error).splitlines()[0]}"
    change = np.abs(loaded.predict_proba(trials[:2]) - model.predict_proba(trials[:2])).max()
    return "runs" if change < 1e-6 else f"FAULT: a probability changes by {change:.2g} on loading"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--largest", type=float, default=2e7, help="the most parameters to try")
    arguments = parser.parse_args()
    trials = cut_trials(read_physionet(path=arguments.folder, subjects=[1], runs=[4]), SETTINGS)[:8]
    warnings.simplefilter("ignore")
    for library in LIBRARIES:
        for name in sorted(_architectures(library)):
            if name in (arguments.only or [name]):
                try:
                    text = outcome(library, name, trials, arguments.largest)
                except Exception as error:
                    text = f"FAULT: {type(error).__name__}: {error}"
                print(f"{library}.{name}: {text}", flush=True)


if __name__ == "__main__":
    main()
