"""The paper's four figures: the cone, the region, the decision, and the triggers over time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spdlearn.report._sections import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    SKY,
    VERMILION,
    Section,
    new_figure,
    whose,
)
from spdlearn.results import ResultFolder

_KINDS = {"other": ("between attempts", ORANGE), "specific": ("during attempts", BLUE)}
_SHOWN = 180.0  # seconds of a run


def window_sections(folder: ResultFolder) -> Iterator[Section]:
    """Yield the windows of the first subject's first fold."""
    if folder.has("cone.csv"):
        yield _cone(_first(folder.read_table("cone.csv"), "subject", "session"))
    decisions = _first(folder.read_table("decisions.csv"), "subject", "session", "fold")
    if len(with_region := decisions[decisions["radius"].notna()]):
        with_region = _first(with_region, "model")
        yield _distances(with_region)
        if with_region["to_other"].notna().any():
            yield _boundary(with_region)
    yield _timeline(_first(decisions, "model", "run"), folder)


def _cone(windows: pd.DataFrame) -> Section:
    first, second = windows["first"].iloc[0], windows["second"].iloc[0]
    points = windows[["first_power", "second_power", "covariance"]].to_numpy()
    points = points / np.median(points[:, :2])
    top = 1.1 * np.quantile(points[:, :2], 0.98)
    figure = new_figure(7.5, 4.6)
    ax = figure.add_subplot(projection="3d", computed_zorder=False)
    # The singular matrices r v vᵀ, for every direction v, are the surface of the cone.
    angle, size = np.meshgrid(np.linspace(0, np.pi, 41), np.linspace(0, top, 9))
    cos, sin = np.cos(angle), np.sin(angle)
    size = size / np.maximum(cos**2, sin**2)
    ax.plot_wireframe(size * cos**2, size * sin**2, size * cos * sin, color=GREY, lw=0.3)
    for kind, (name, colour) in _KINDS.items():
        own = points[(windows["label"] == kind) & (points[:, :2] < top).all(axis=1)]
        ax.scatter(*own.T, s=5, color=colour, label=name, depthshade=False, linewidths=0)
    ax.set(xlabel=f"Power at {first}", ylabel=f"Power at {second}", zlabel="Covariance")
    ax.view_init(elev=12, azim=-80)
    ax.locator_params(nbins=4)
    ax.grid(False)
    figure.legend(loc="outside right upper", markerscale=3)
    text = (
        f"The windows of one run of {_whose(windows)}, at the two electrodes whose power changes "
        "most, in multiples of the median power. Every covariance lies inside the cone of positive "
        "definite matrices. The largest few are off the axes."
    )
    return Section("The windows in the cone", text, figure, name="cone")


def _distances(decisions: pd.DataFrame) -> Section:
    radius = decisions["radius"].iloc[0]
    edges = np.linspace(*_span(decisions["to_specific"], radius), 50)
    figure = new_figure(7.5, 3.2)
    ax, inside = figure.subplots(), []
    for kind, (name, colour) in _KINDS.items():
        own = decisions.loc[decisions["label"] == kind, "to_specific"].dropna()
        if len(own):
            shares = np.histogram(own.clip(upper=edges[-1]), edges)[0] / len(own)
            ax.stairs(100 * shares, edges, color=colour, lw=1.5, label=name)
            inside.append(f"{np.mean(own < radius):.0%} of those {name}")
    ax.axvline(radius, color=BLACK, ls="--", lw=1, label="ε")
    ax.set(xlabel="Distance to the specific mean", ylabel="Windows (%)")
    figure.legend(loc="outside right upper")
    text = (
        f"The test windows of the first fold of {_whose(decisions)}. The region of interest ends "
        f"at ε, and holds {' and '.join(inside)}. The last bin holds all that lie further."
    )
    return Section("The region of interest", text, figure, name="region")


def _boundary(decisions: pd.DataFrame) -> Section:
    radius = decisions["radius"].iloc[0]
    low, high = _span(pd.concat([decisions["to_specific"], decisions["to_other"]]), radius)
    figure = new_figure(7.5, 4.4)
    ax = figure.subplots()
    corners = [low, radius, radius, low], [low, radius, high, high]
    ax.fill(*corners, color=SKY, alpha=0.15, lw=0, label="taken as specific")
    for kind, (name, colour) in _KINDS.items():
        own = decisions[decisions["label"] == kind]
        points = own["to_specific"], own["to_other"]
        ax.plot(*points, ".", color=colour, ms=3, label=name, rasterized=True)
    ax.plot(corners[0][:3], corners[1][:3], "--", color=BLACK, lw=1, label="boundary")
    ax.set(xlabel="Distance to the specific mean", ylabel="Distance to the other mean")
    ax.set(xlim=(low, high), ylim=(low, high), aspect="equal")
    figure.legend(loc="outside right upper", markerscale=3)
    text = (
        "The same windows. One is specific if it is inside the region, and nearer to the specific "
        "mean than to the other. The boundary is that of a threshold of 0, before any adaptation."
    )
    return Section("The decision", text, figure, name="decision")


def _timeline(decisions: pd.DataFrame, folder: ResultFolder) -> Section:
    start = decisions["time_s"].iloc[0]
    decisions = decisions[decisions["time_s"] < start + _SHOWN]
    run = decisions.iloc[:1]
    attempts = folder.read_table("attempts.csv").merge(run[["subject", "session", "run"]])
    triggers = folder.read_table("triggers.csv").merge(run[["subject", "session", "run", "fold"]])
    figure = new_figure(height=3.0)
    ax = figure.subplots()
    spans = attempts[["onset_s", "duration_s"]].to_numpy()
    edge = ax.get_xaxis_transform()
    ax.broken_barh(spans, (0, 1), color=SKY, alpha=0.3, lw=0, transform=edge, label="attempts")
    ax.axhline(0, color=GREY, lw=0.8)
    score = decisions["score"]
    ax.plot(decisions["time_s"], score.replace(-np.inf, np.nan), color=BLACK, lw=0.7)
    correct = triggers["correct"].astype(bool)
    _mark(ax, triggers.loc[correct, "time_s"], 0.96, "v", GREEN, "true trigger")
    _mark(ax, triggers.loc[~correct, "time_s"], 0.96, "X", VERMILION, "false trigger")
    _mark(ax, decisions.loc[np.isinf(score), "time_s"], 0.02, "|", GREY, "outside the region")
    ax.margins(y=0.15)
    ax.set(xlim=(start - 1, decisions["time_s"].iloc[-1]), xlabel="Time (s)", ylabel="Score (SD)")
    figure.legend(loc="outside upper right", ncols=4)
    text = (
        f"Test run {run['run'].iloc[0]} of {_whose(decisions)}, for at most {_SHOWN / 60:g} "
        "minutes. A window with a positive score is specific."
    )
    return Section("Triggers over time", text, figure, name="triggers")


def _mark(ax: Axes, times: pd.Series, height: float, marker: str, colour: str, name: str) -> None:
    if len(times):
        heights, edge = np.full(len(times), height), ax.get_xaxis_transform()
        ax.plot(times, heights, marker, color=colour, transform=edge, label=name)


def _first(table: pd.DataFrame, *keys: str) -> pd.DataFrame:
    """Return the rows that agree with the first in these columns."""
    return table[(table[list(keys)] == table[list(keys)].iloc[0]).all(axis=1)]


def _span(distances: pd.Series, radius: float) -> tuple[float, float]:
    """Return limits that show the region's edge, and that artefacts do not stretch."""
    low = 0.97 * np.fmin(distances.min(), radius)
    return low, radius + 0.5 * (radius - low)


def _whose(table: pd.DataFrame) -> str:
    return whose(table["subject"].iloc[0], table["session"].iloc[0])
