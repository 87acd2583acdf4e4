"""`task=live`: run a saved switch or trial decoder on an LSL stream."""

import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from omegaconf import DictConfig
from tqdm import tqdm

from spdlearn._base import DataWarning, InputError, check_choice, check_number, say
from spdlearn.data import Trials, as_names, prepare
from spdlearn.data.preprocessing import block_size, check_band, rate_ratio
from spdlearn.data.readers import as_recordings
from spdlearn.results import ResultFolder, write_csv
from spdlearn.saving import TrainedDecoder, load_decoder
from spdlearn.stream import (
    UNITS,
    Reader,
    Reading,
    Replay,
    SlidingDecoder,
    Stream,
    decoder_reader,
    follow,
    make_outlet,
    needed_channels,
    on_this_machine,
    switch_reader,
)
from spdlearn.switch import read_run, warn_of_recentring
from spdlearn.tasks._data import read
from spdlearn.tasks._job import plain, writes_results

_LINGER = 0.2  # seconds for the last sample to reach those who listen


@writes_results
def run(cfg: DictConfig, folder: ResultFolder) -> None:
    task = cfg.task
    _check(cfg, folder)
    trained = load_decoder(str(cfg.checkpoint))
    if str(trained.origin.get("data")).startswith("simulated"):
        folder.note("The model was trained on simulated data.")
    is_switch = trained._is_switch
    ch_names = trained.ch_names if is_switch else needed_channels(trained)

    with ExitStack() as stack:
        replay = None
        if task.replay:
            samples = _replayed(cfg, folder, trained, ch_names)
            stack.enter_context(on_this_machine())
            replay = Replay(samples, ch_names, trained.sfreq or 0, speed=task.speed)
            stack.callback(replay.close)
        outlet = make_outlet(str(task.output), None if is_switch else trained.classes)
        stream = Stream(
            replay.name if replay else task.stream and str(task.stream),
            ch_names,
            trained.sfreq if is_switch else None,
            unit=None if replay else task.unit,
            timeout=task.timeout,
            stall=task.stall,
            source_id=replay.source_id if replay else None,
            labels=None if replay else as_names("channels", plain(task).get("channels")),
        )
        stack.enter_context(closing(stream))
        reader = _reader(cfg, folder, trained, stream)
        if not stream.has_unit:
            warnings.warn(
                f"The stream {stream.name} declares no known unit, so its samples are taken as "
                "they are. If they are in microvolts, set task.unit=uV.",
                DataWarning,
                stacklevel=2,
            )
        say(
            f"Reading {len(ch_names)} channels of {stream.name} at {stream.sfreq:g} Hz. Publishing "
            f"{'triggers' if is_switch else 'probabilities'} as {task.output}. Ctrl-C stops."
        )
        readings = follow(stream, reader, replay=replay, duration=task.duration)
        _publish(readings, outlet, folder, None if is_switch else trained.classes)


def _check(cfg: DictConfig, folder: ResultFolder) -> None:
    task = cfg.task
    if cfg.checkpoint is None:
        raise InputError("task=live needs checkpoint=, one of a result's models/*.safetensors.")
    if task.replay and task.stream is not None:
        raise InputError("task.replay plays a file in place of task.stream. Give one of them.")
    if not task.output:
        raise InputError("task.output must name the stream to publish.")
    if task.unit is not None:
        check_choice("task.unit", task.unit, UNITS)
    for key in ("speed", "timeout", "stall", "step", *["duration"] * (task.duration is not None)):
        check_number(f"task.{key}", task[key], 0.1 if key == "speed" else 0.01)
    if folder.has("triggers.csv") or folder.has("probabilities.csv"):
        raise InputError(f"{folder.path} holds an earlier live run. Choose another out.")


def _replayed(
    cfg: DictConfig, folder: ResultFolder, trained: TrainedDecoder, ch_names: Sequence[str]
) -> np.ndarray:
    """Return the samples to replay, just as `task=predict` would read them."""
    path = str(cfg.task.replay)
    if not (own := path.lower() == "true") and not Path(path).expanduser().exists():
        raise InputError(f"task.replay={path} does not exist. Give a recording, or true for data=.")
    recordings = read(cfg) if own else as_recordings(path)
    if isinstance(recordings, Trials):
        raise InputError(f"data={cfg.data.name} has no continuous recording to replay.")
    (recording,) = prepare(recordings[:1], trained.preprocessing, labelled=False)
    among = f", the first of {len(recordings)} recordings" * (len(recordings) > 1)
    folder.note(f"Replaying {recording.source}{among}.")
    return read_run(recording, ch_names, recording.raw.info["sfreq"])


def _reader(
    cfg: DictConfig, folder: ResultFolder, trained: TrainedDecoder, stream: Stream
) -> Reader:
    if trained._is_switch:
        warn_of_recentring(trained.estimator)
        return switch_reader(trained.estimator.stream())
    check_band(trained.preprocessing, stream.sfreq, f"the stream {stream.name}")
    if trained.sfreq and rate_ratio(stream.sfreq, trained.sfreq) != 1:
        folder.note(f"Resampling from {stream.sfreq:g} Hz to the model's {trained.sfreq:g} Hz.")
    hop = block_size("task.step", cfg.task.step, stream.sfreq)
    ignored = as_names("ignore", plain(cfg.task)["ignore"]) or ()
    decoder = SlidingDecoder(trained, stream.sfreq, hop, ignored=ignored)
    return decoder_reader(decoder, trained.classes)


def _publish(
    readings: Iterator[Reading], outlet: Any, folder: ResultFolder, classes: list[str] | None
) -> None:
    """Send each output, add it to the result file at once, and show the state, until Ctrl-C."""
    what = "triggers" if classes is None else "probabilities"
    path = folder.file(f"{what}.csv")
    columns = ["time_s", "lsl_time", *(f"p_{name}" for name in classes or ())]
    write_csv(path, pd.DataFrame(columns=columns))
    count, fault = 0, ""
    status = tqdm(bar_format="{desc}", dynamic_ncols=True, leave=False, disable=None)
    with path.open("ab", buffering=0) as file, status, suppress(KeyboardInterrupt):
        for reading in readings:
            clock, news = f"{reading.time_s:8.2f} s", []
            if reading.fault != fault:
                fault = reading.fault
                news.append(f"held: {fault}" if fault else "the signal is back")
            if reading.output is not None:
                row = [reading.time_s, reading.stamp, *(reading.output if classes else ())]
                file.write(",".join(map(str, row)).encode() + b"\r\n")
                outlet.push_sample(reading.output, reading.stamp)
                count += 1
                news += [] if classes else [f"trigger {count}"]
            status.set_description_str(f"{clock}  {f'held: {fault}' if fault else reading.state}")
            for line in news:
                with tqdm.external_write_mode():
                    say(f"{clock}  {line}")
    time.sleep(_LINGER)
    say(f"Published {count} {'windows' if classes else 'triggers'}, kept in {path}.")
