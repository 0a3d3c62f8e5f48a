"""Drift on the real recordings, with only the vehicle set: the source of docs/fusion.md."""

import argparse
import contextlib
import importlib.util
import io
import json
from collections.abc import Iterator, Sequence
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


def drive_table(shared: Path, drives: Sequence[str], without_model: bool) -> Iterator[str]:
    """Yield the lines of a Markdown table, with the outage that each drive comes with."""
    header = ["Drive", "Vehicle", "Outage, s", "Outages", "RMS, m", "Median, m", "Claimed, m"]
    header += ["Inside 95 %", *["RMS as `free`, m"] * without_model]
    yield f"| {' | '.join(header)} |"
    yield "|---" * len(header) + "|"
    for name in drives:
        drive = json.loads((shared / "data/drives" / name / "drive.json").read_text())
        found = score(shared, name, drive["outage_s"])
        cells = [name, drive["vehicle"], drive["outage_s"], found["outages"]]
        cells += [f"{found[key]:.2f}" for key in ("rms_m", "median_m", "claimed_m", "inside_95")]
        if without_model:
            cells.append(
                f"{score(shared, name, drive['outage_s'], '--vehicle', 'free')['rms_m']:.2f}"
            )
        yield f"| {' | '.join(map(str, cells))} |"


def main(argv: Sequence[str] | None = None) -> None:
    """Print two Markdown tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path("../shared"), help="has data/, tools/")
    parser.add_argument("--only", nargs="+", metavar="DRIVE", help="these drives, and no Husky")
    parser.add_argument("--free", action="store_true", help="also score each with no vehicle model")
    args = parser.parse_args(argv)
    shared = args.shared
    drives = sorted(path.parent.name for path in shared.glob("data/drives/*/drive.json"))
    if not drives or not set(args.only or ()) <= set(drives):
        parser.error(f"the drives in {shared}/data/drives are: {', '.join(drives) or 'none'}")
    for line in drive_table(shared, args.only or drives, args.free):
        print(line, flush=True)
    if args.only:
        return
    rows = wheeled_drift(open_recording(shared / "data/bags/husky_ros1.bag"), 60, first_s=120)
    print(f"\n| Husky, {len(rows)} outages of 60 s | Median | RMS | Worst |\n|---|---|---|---|")
    for name, column in (("To the withheld fix", 1), ("Drift against the smoothed track", 2)):
        share = rows[:, column] / rows[:, 0]
        figures = np.median(share), np.sqrt(np.mean(share**2)), share.max()
        print(f"| {name} |", *(f"{figure:.1%} |" for figure in figures))


if __name__ == "__main__":
    main()
