"""Drift on the real recordings, with only the vehicle set: the tables of docs/fusion.md."""

import argparse
import contextlib
import importlib.util
import io
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from imu_cal_nav.cli.main import main as command
from imu_cal_nav.core.samples import NS_PER_S, Recording
from imu_cal_nav.evaluation.trials.tracks import geodetic, interpolated
from imu_cal_nav.geometry.wgs84 import geodetic_to_enu
from imu_cal_nav.navigation.offline.replay import fuse
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.recordings.reader import open_recording, read_trajectory

CASES = {"rtkx_car": (30, 60), "x8_plane": (10, 30), "phantom_quad": (10, 50)}
CAR = FusionSettings(vehicle="car")


def score(shared: Path, drive: str, outage_s: float, *options: str) -> dict[str, Any]:
    """Run the scorer that comes with the drives, in this process, and add the claimed RMS."""
    spec = importlib.util.spec_from_file_location("scorer", shared / "tools/outage_score.py")
    scorer = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(scorer)
    choose_windows, ends, variances = scorer.windows, [], []

    def windows(*arguments: Any) -> list[tuple[float, float]]:
        chosen = choose_windows(*arguments)
        ends[:] = [round((end - 0.05) * NS_PER_S) for _, end in chosen]
        return chosen

    def run(words: list[str], **_: Any) -> None:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            status = command([*words[1:], *options])
        if status:
            raise RuntimeError(f"{' '.join(words)} failed")
        at_ends = interpolated(read_trajectory(words[-1]), np.array(ends))
        variances.extend(np.square(at_ends.select("std_e", "std_n")).sum(axis=1))

    scorer.windows, scorer.subprocess = windows, SimpleNamespace(run=run, DEVNULL=None)
    result = scorer.score(shared / "data/drives" / drive, outage_s)
    return {**result, "claimed_m": round(float(np.sqrt(np.mean(variances))), 2)}


def wheeled_drift(recording: Recording, outage_s: float, first_s: float) -> np.ndarray:
    """Return rows of distance driven, distance to the last withheld fix, and drift.

    The fixes wander by metres, so drift is the change, over the outage, of the offset from the
    track smoothed with all fixes.
    """
    recording = replace(recording, imu_chunks=(recording.imu(),).__iter__)
    fixes, t, rows = recording.fixes, recording.fixes.seconds(), []
    smoothed = fuse(recording, CAR, smooth=True).trajectory()
    for start in np.arange(first_s, t[-1] - outage_s - 1, 20):
        hidden = (t >= start) & (t <= start + outage_s)
        track = fuse(replace(recording, fixes=fixes[~hidden]), CAR).trajectory()
        ours, best = (interpolated(each, fixes.stamp_ns[hidden]) for each in (track, smoothed))
        offset, last = geodetic_to_enu(geodetic(ours), geodetic(best))[:, :2], fixes[hidden][-1:]
        fix = np.radians(last.lat_deg), np.radians(last.lon_deg), last.alt
        miss = geodetic_to_enu(geodetic(ours[-1:]), fix)[0, :2]
        driven = np.hypot(*best.select("vel_e", "vel_n").T).mean() * outage_s
        rows.append((driven, np.hypot(*miss), np.hypot(*(offset[-1] - offset[0]))))
    return np.array(rows)


def main(argv: Sequence[str] | None = None) -> None:
    """Print two Markdown tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path("../shared"), help="has data/, tools/")
    shared = parser.parse_args(argv).shared
    print(
        "| Drive | Outage, s | Outages | RMS, m | Median, m | Claimed, m | Inside 95 % | free, m |"
    )
    print("|---|---|---|---|---|---|---|---|")
    for drive, outages in CASES.items():
        for outage_s in outages:
            ours, free = (score(shared, drive, outage_s, *o) for o in ((), ("--vehicle", "free")))
            figures = [
                ours[key] for key in ("outages", "rms_m", "median_m", "claimed_m", "inside_95")
            ]
            print(
                "|",
                " | ".join(map(str, [drive, outage_s, *figures, free["rms_m"]])),
                "|",
                flush=True,
            )
    rows = wheeled_drift(open_recording(shared / "data/bags/husky_ros1.bag"), 60, first_s=120)
    print(f"\n| Husky, {len(rows)} outages of 60 s | Median | RMS | Worst |\n|---|---|---|---|")
    for name, column in (("To the withheld fix", 1), ("Drift against the smoothed track", 2)):
        share = rows[:, column] / rows[:, 0]
        figures = np.median(share), np.sqrt(np.mean(share**2)), share.max()
        print(f"| {name} |", *(f"{figure:.1%} |" for figure in figures))


if __name__ == "__main__":
    main()
