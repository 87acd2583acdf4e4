"""`task=inspect`: print what is understood of the data, and write nothing."""

import math
import re
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from importlib.resources import files
from typing import Any

import mne
import numpy as np
import pandas as pd
import yaml
from omegaconf import DictConfig, OmegaConf

from spdlearn._base import InputError, listed, natural, say, show_table, tally
from spdlearn.data import (
    BRAIN_TYPES,
    Preprocessing,
    Recording,
    Trials,
    add_positions,
    annotated,
    channel_types,
    class_events,
    has_position,
    is_cue,
    standard_names,
    stretches,
)
from spdlearn.data.preprocessing import find_faults, read_samples, spans
from spdlearn.evaluation import split
from spdlearn.tasks._data import as_trials, preprocessing, read

_FOLDS = 5  # of the default protocol
_MOST_EVENTS = 40


def run(cfg: DictConfig) -> None:
    """Describe the files, their channels and their events, and say how to decode them."""
    settings, data = preprocessing(cfg), read(cfg)
    if cfg.data.name.startswith("simulated"):
        say("These data are simulated.")
    if isinstance(data, Trials):
        notes, changes = list(data.notes), {}
        _show_trials(data)
    else:
        notes = [note for recording in data for note in recording.notes]
        changes = _suggestions(data, settings)
        _show_recordings(data)

    try:
        trials = as_trials(cfg, data, replace(settings, **changes) if changes else None)
        notes += trials.notes
        if len(trials.classes) < 2:
            raise InputError(f"It takes two classes, and there is only {trials.classes[0]}.")
        split(
            "within_session",
            subject=trials.subject,
            session=trials.session,
            run=trials.run,
            y=trials.y,
        )
        verdict = f"This gives {tally(trials.y.tolist())}, {_shape(trials)}. To decode them:"
    except InputError as error:
        verdict = f"These data cannot be decoded yet. {error}\nThen run:"
    if notes:
        say("".join(f"\nNote: {note}" for note in dict.fromkeys(notes)))
    say(f"\n{verdict}\n  {_command(cfg, changes)}")


def _show_recordings(recordings: list[Recording]) -> None:
    sources = dict.fromkeys(recording.source for recording in recordings)
    numbers = {source: number for number, source in enumerate(sources, start=1)}
    for source, number in numbers.items():
        say(f"File {number}: {source}")
    cues = [[e for e in annotated(r.raw) if is_cue(e.name)] for r in recordings]
    rows = [
        {
            "file": numbers[r.source],
            "subject": r.subject,
            "session": r.session,
            "run": r.run,
            "channels": r.raw.info["nchan"],
            "rate": f"{r.raw.info['sfreq']:g} Hz",
            "length": f"{r.raw.n_times / r.raw.info['sfreq']:.1f} s",
            "events": len(events),
        }
        for r, events in zip(recordings, cues, strict=True)
    ]
    show_table(pd.DataFrame(rows), title="Recordings")

    layouts: dict[tuple[str, ...], list[int]] = {}
    for recording in recordings:
        layouts.setdefault(_channel_lines(recording.raw.info), []).append(numbers[recording.source])
    for lines, owners in layouts.items():
        which = f" of file {listed(dict.fromkeys(owners))}" if len(layouts) > 1 else ""
        say("\n  ".join([f"\nChannels{which}:", *lines]))
    faults = [f"File {numbers[r.source]}, run {r.run}: {f}" for r in recordings for f in _faults(r)]
    say("\n".join(faults) or "No channel is flat or saturated.")

    counts = Counter(event.name for events in cues for event in events)
    if counts:
        _show_counts(counts, "event")
    for r in recordings:
        if r.epochs is not None:
            span = f"from {r.epochs.tmin:g} to {r.epochs.tmax:g} s"
            say(f"File {numbers[r.source]} holds epochs {span}.")


def _show_trials(trials: Trials) -> None:
    origins = Counter(zip(trials.subject, trials.session, trials.run, strict=True))
    rows = [(*origin, count) for origin, count in origins.items()]
    show_table(pd.DataFrame(rows, columns=["subject", "session", "run", "trials"]), title="Trials")
    rate = "an unknown rate" if trials.sfreq is None else f"{trials.sfreq:g} Hz"
    say(f"\nThey are already cut, {_shape(trials)}, at {rate}.")
    say("\n  ".join(["Channels:", *_channel_lines(trials.info)]))
    if trials.is_covariance:
        faults = {
            "flat": ~trials.X.any(axis=(0, 2)),
            "NaN in places": ~np.isfinite(trials.X).all((0, 2)),
        }
    else:
        faults = find_faults(trials.X)
    say("\n".join(_fault_lines(faults, trials.ch_names)) or "No channel is flat or saturated.")
    _show_counts(Counter(trials.y.tolist()), "class")


def _show_counts(counts: Counter[str], unit: str) -> None:
    shown = sorted(counts.most_common(_MOST_EVENTS), key=lambda item: natural(item[0]))
    show_table(pd.DataFrame(shown, columns=[unit, "count"]), title="Events")
    if len(counts) > len(shown):
        say(f"There are {len(counts) - len(shown)} rarer ones.")


def _shape(trials: Trials) -> str:
    _, n_chans, n_times = trials.X.shape
    if trials.is_covariance:
        return f"as covariances of {n_chans} channels"
    return f"of {n_chans} channels × {n_times} samples"


def _channel_lines(original: mne.Info) -> tuple[str, ...]:
    info = original.copy()
    add_positions(info)
    groups: dict[str, list[str]] = {}
    names, types = standard_names(info["ch_names"]), channel_types(info)
    for name, kind in zip(names, types, strict=True):
        groups.setdefault(kind, []).append(name)
    brain = [i for i, kind in enumerate(types) if kind in BRAIN_TYPES]
    placed = has_position(info)
    unplaced = [names[i] for i in brain if not placed[i]]
    groups |= {"marked bad": standard_names(info["bads"])}
    lines = [f"{len(own)} {kind}: {listed(own, 64)}" for kind, own in groups.items() if own]
    return (
        *lines,
        *[f"{len(unplaced)} without a position: {listed(unplaced, 5)}"] * bool(unplaced),
    )


def _faults(recording: Recording) -> list[str]:
    info = recording.raw.info
    picks = [i for i, kind in enumerate(channel_types(info)) if kind in BRAIN_TYPES]
    if not picks or not (parts := stretches(recording.raw)):
        return []
    blocks = (
        read_samples(recording, picks, first + start, first + stop)
        for first, end in parts
        for start, stop in spans(end - first, info["nchan"])
    )
    names = standard_names(info["ch_names"])
    return _fault_lines(find_faults(blocks), [names[i] for i in picks])


def _fault_lines(faults: dict[str, np.ndarray], names: Sequence[str]) -> list[str]:
    found = {fault: np.array(names)[mask] for fault, mask in faults.items() if mask.any()}
    return [f"channels that are {fault}: {listed(own, 64)}" for fault, own in found.items()]


def _suggestions(recordings: list[Recording], settings: Preprocessing) -> dict[str, Any]:
    """Return changes to the defaults that these recordings need."""
    default = Preprocessing()
    changes: dict[str, Any] = {}
    if settings.classes is None:
        cues = class_events(recordings, None, labelled=False)
        counts = Counter(cue.name for own in cues for cue in own if cue.name)
        sessions = len({(recording.subject, recording.session) for recording in recordings})
        frequent = [name for name, count in counts.items() if count >= _FOLDS * sessions]
        if 1 < len(frequent) < len(counts):
            changes["classes"] = sorted(frequent, key=natural)
    nyquist = min(recording.raw.info["sfreq"] for recording in recordings) / 2
    if default.band and settings.band == default.band and nyquist <= default.band[1]:
        changes["band"] = None
    if default.window and settings.window == default.window:
        if all(recording.epochs is not None for recording in recordings):
            changes["window"] = None
        elif (
            0
            < (room := _room(recordings, changes.get("classes", settings.classes)))
            < np.ptp(default.window)
        ):
            changes["window"] = [0, room]
    return changes


def _room(recordings: list[Recording], classes: Sequence[str] | None) -> float:
    """Return the seconds, in twentieths, for which nine cues in ten are followed by no other."""
    try:
        cues = class_events(recordings, classes)
    except InputError:
        return np.inf
    pauses = np.concatenate([np.diff(np.unique([cue.onset for cue in own])) for own in cues])
    return math.floor(20 * np.quantile(pauses, 0.1) + 1e-6) / 20 if len(pauses) else np.inf


def _command(cfg: DictConfig, changes: dict[str, Any]) -> str:
    """Return the command with every key of `data` that differs from its default."""
    folder, name = files("spdlearn.conf"), cfg.data.name
    defaults = yaml.safe_load((folder / "config.yaml").read_bytes())["data"]
    if (own := folder / "data" / f"{name}.yaml").is_file():
        defaults |= yaml.safe_load(own.read_bytes())
    given: Any = OmegaConf.to_container(cfg.data)
    keys = sorted(given, key=lambda key: key != "path")
    values = {key: value for key in keys if (value := (given | changes)[key]) != defaults.get(key)}
    words = ["spdlearn", f"data={name}", *(f"data.{k}={_hydra(v)}" for k, v in values.items())]
    return " ".join(map(_shell, words))


def _hydra(value: Any) -> str:
    """Write a value in the grammar of Hydra's overrides."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_hydra(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(_hydra, value)) + "]"
    if not isinstance(value, str):
        return "null" if value is None else str(value)
    bare = re.fullmatch(
        r"0|[1-9]\d*|(?!(null|true|false|inf|nan)$)[a-z/~_][\w/.-]*", value, re.I | re.A
    )
    escaped = re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + "\\'" * bool(m[2]), value)
    return value if bare else "'" + escaped.replace("${", "\\${") + "'"


def _shell(word: str) -> str:
    plain = shlex.quote(word) == word or re.search(r'["$`\\!]', word)
    return shlex.quote(word) if plain else f'"{word}"'
