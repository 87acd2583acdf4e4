"""The brain-switch at 16 channels and 512 Hz: a live decision, an hour offline, and an hour live.

    python experiments/benchmarks/switch.py

The data are simulated. The peer is the Riemannian switch written with SciPy and pyRiemann,
vectorised over windows, and it must give the same decisions. Offline times are CPU seconds on one
thread.
"""

import sys
import time

import numpy as np
import psutil
from numpy.lib.stride_tricks import sliding_window_view
from pyriemann.geometry.covariance import covariances
from pyriemann.geometry.distance import distance_riemann
from scipy.signal import butter, sosfilt
from threadpoolctl import threadpool_limits

from spdlearn.data import simulate
from spdlearn.stream import Replay, Stream, follow, on_this_machine, switch_reader
from spdlearn.switch import RiemannSwitch, TangentSwitch

RATE, HOP, HOUR = 512, 64, 3600
SETTINGS = {"sessions": [1], "montage": 16, "rate": RATE, "n_classes": 1, "self_paced": True}


def with_pyriemann(switch, samples):
    """Return which windows are specific."""
    back = np.linalg.inv(switch.filters_)
    specific, other = (back @ mean @ back.T for mean in (switch.specific_mean_, switch.other_mean_))
    filtered = sosfilt(butter(4, (8, 30), "band", fs=RATE, output="sos"), samples - samples[:, :1])
    windows = sliding_window_view(filtered, RATE, axis=1)[:, ::HOP].swapaxes(0, 1)
    decisions = []
    for start in range(0, len(windows), 128):
        matrices = covariances(windows[start : start + 128], "scm", assume_centered=True)
        matrices *= RATE / (RATE - 1)
        near, far = distance_riemann(matrices, specific), distance_riemann(matrices, other)
        decisions.append((near < switch.radius_) & (near < far))
    return np.concatenate(decisions)


def offline(switch, samples):
    runs = {
        "spdlearn": lambda: switch.decide(samples).specific,
        "pyRiemann": lambda: with_pyriemann(switch, samples),
    }
    seconds, results = dict.fromkeys(runs, np.inf), {}
    for _ in range(3):
        for name, run in runs.items():
            start = time.process_time()
            results[name] = run()
            seconds[name] = min(seconds[name], time.process_time() - start)
    ours, theirs = seconds.values()
    differ = np.sum(results["spdlearn"] != results["pyRiemann"])
    print(f"An hour offline: {ours:.2f} s, pyRiemann {theirs:.2f} s, {theirs / ours:.1f}x faster")
    print(f"  {differ} of {len(results['spdlearn'])} decisions differ")


def latency(name, switch, samples):
    detector, wall, cpu = switch.stream(), [], []
    for chunk in np.split(samples[:, : 240 * RATE], 240 * RATE // HOP, axis=1):
        start = time.perf_counter(), time.thread_time()
        detector.push(chunk)
        wall.append(time.perf_counter() - start[0])
        cpu.append(time.thread_time() - start[1])
    median, high = 1e3 * np.percentile(wall, [50, 99])
    print(
        f"A live decision, {name}: median {median:.2f} ms, 99th percentile {high:.2f} ms "
        f"({1e3 * np.percentile(cpu, 99):.2f} ms of CPU)"
    )


def live(switch, samples):
    """Replay the hour over LSL, on this machine and at full speed, through the live loop."""
    with on_this_machine():
        names, process, triggers = switch.ch_names_, psutil.Process(), []
        replay = Replay(samples, names, RATE, speed=1e4)
        stream = Stream(
            replay.name, names, RATE, unit=None, timeout=10, stall=5, source_id=replay.source_id
        )
        for reading in follow(stream, switch_reader(switch.stream()), replay=replay):
            if reading.output is not None:
                triggers.append(reading.time_s)
            if (minute := reading.time_s / 60) in (5, 20, 40, 60):
                print(
                    f"After {minute:2.0f} min live: {process.memory_info().rss / 1e6:.1f} MB "
                    f"resident, {sys.getallocatedblocks()} Python objects"
                )
    same = np.array_equal(triggers, switch.predict(samples))
    print(f"{len(triggers)} live triggers, {'equal to' if same else 'UNLIKE'} the offline ones")


def main():
    calibration = simulate(runs=[1], n_trials=12, **SETTINGS)
    (run,) = simulate(runs=[2], n_trials=300, blinks=10, muscle=2, **SETTINGS)
    samples = run.raw.get_data(stop=HOUR * RATE)
    switch = RiemannSwitch().fit(calibration)
    offline(switch, samples)
    latency("Riemannian", switch, samples)
    latency("Riemannian with adapt", RiemannSwitch(adapt=True).fit(calibration), samples)
    latency("tangent", TangentSwitch().fit(calibration), samples)
    rest = simulate(runs=[1], n_trials=1, rest=60, **SETTINGS)[-1]
    fullest = TangentSwitch(adapt=True).fit([*calibration, rest])
    latency("tangent with adapt and rest", fullest, samples)
    first, second = simulate(runs=[1, 2], n_trials=25, **SETTINGS | {"montage": 64})
    latency("tangent at 64 channels", TangentSwitch().fit(first), second.raw.get_data())
    live(fullest, samples)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
