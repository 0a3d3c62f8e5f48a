"""What the receiver's driver puts in its messages: status, position, covariance and velocity."""

import numpy as np

from imu_cal_nav.core.samples import NS_PER_S, FixSeries, Recording, VelocitySeries
from imu_cal_nav.evaluation.doctor.findings import Report, duration
from imu_cal_nav.navigation.offline.clock_offset import has_position
from imu_cal_nav.navigation.offline.imu_track import resampled
from imu_cal_nav.navigation.offline.motion_match import GnssMotion
from imu_cal_nav.navigation.settings import FusionSettings

_UNKNOWN = -2
_LARGEST_STD = 1e4  # m
_OUTAGE_S = 3.0


def check_fixes(recording: Recording, settings: FusionSettings, report: Report) -> FixSeries | None:
    """Return the fixes that fusion can use once its settings are mended, if there are any."""
    fixes = recording.fixes
    if fixes is None:
        report.note("fixes", "there are none, so GNSS is not checked")
        return None
    placed = has_position(fixes)
    unknown, valid = placed & (fixes.status == _UNKNOWN), placed & (fixes.status >= 0)
    if unknown.any() and (settings.accept_unknown_status or not valid.any()):
        valid |= unknown
        if not settings.accept_unknown_status:
            report.problem(
                "status", "every fix has status -2 (unknown): the driver never sets the status"
            )
            report.fusion["accept_unknown_status"] = True
    at_zero = (fixes.lat_deg == 0) & (fixes.lon_deg == 0)
    reasons = {
        "of status -1 or -2": placed & ~valid,
        "at latitude and longitude 0, 0": at_zero,
        "with no position": ~placed & ~at_zero,
    }
    skipped = ", ".join(f"{rows.sum()} {why}" for why, rows in reasons.items() if rows.any())
    report.measured |= {"fixes": len(fixes), "valid_fixes": int(valid.sum())}
    if not valid.any():
        report.problem("status", f"no fix is valid ({skipped}); give the antenna a view of the sky")
        return None
    if skipped:
        report.note("status", f"of {len(fixes)} fixes, fusion skips {skipped}")
    elif "accept_unknown_status" not in report.fusion:
        report.ok("status", f"all {len(fixes)} fixes are valid")
    fixes = fixes[valid]
    if without := int((~np.isfinite(fixes.alt)).sum()):
        report.note("fixes", f"{without} have no altitude; their horizontal part is used")
    _check_covariance(fixes, settings, report)
    return fixes if _check_stamps(fixes, report) else None


def _check_covariance(fixes: FixSeries, settings: FusionSettings, report: Report) -> None:
    std = fixes.std_enu[:, :2]
    usable = np.all((std > 0) & (std < _LARGEST_STD), axis=1)
    if not usable.all():
        report.note(
            "covariance",
            f"unknown, zero, negative or absurd in {(~usable).sum()} of {len(fixes)} fixes; fusion "
            f"takes {settings.gnss_default_std:g} m, so set gnss_default_std to the true error",
        )
    if usable.any():
        usual = report.measured["fix_std_m"] = float(np.median(std[usable]))
        if usual < settings.gnss_min_std / 2:
            report.note("covariance", f"fixes claim {usual:.2g} m; fusion takes gnss_min_std")
        elif usable.all():
            report.ok("covariance", f"fixes usually claim {usual:.2g} m")


def _check_stamps(fixes: FixSeries, report: Report) -> bool:
    """Report the rate and outages, and say whether the stamps carry time."""
    steps = np.diff(np.unique(fixes.stamp_ns)).astype(float)
    if len(fixes) > 2 and (not len(steps) or 2 * (fixes.stamp_ns == 0).sum() > len(fixes)):
        what = "zero" if np.any(fixes.stamp_ns == 0) else "all the same"
        report.problem(
            "clocks", f"the fixes' stamps are {what}; mend the driver, or use the bridge instead"
        )
        return False
    if len(steps):
        interval_ns = float(np.median(steps))
        rate = report.measured["gnss_rate_hz"] = NS_PER_S / interval_ns
        outages = steps[steps > max(_OUTAGE_S * NS_PER_S, 3 * interval_ns)]
        if len(outages):
            longest = duration(outages.max())
            report.note("fixes", f"{rate:.1f} Hz, with {len(outages)} outage(s) of up to {longest}")
        else:
            report.ok("fixes", f"{rate:.1f} Hz, with no outage")
    return True


def check_velocity(
    velocity: VelocitySeries, positions: GnssMotion | None, settings: FusionSettings, report: Report
) -> bool:
    """Compare GNSS velocity with the change of position, and say whether it can be trusted."""
    up = velocity.velocity_enu[:, 2]
    if not np.nan_to_num(up).any():
        report.note("velocity", "its vertical part is unset; the horizontal part is used")
    velocity = velocity[np.all(np.abs(velocity.velocity_enu[:, :2]) < 1e4, axis=1)]
    if positions is None or len(velocity) < 2:
        return True
    stride = max(1, round(2 / positions.interval()))
    origin = positions.stamp_ns[0]
    times, points = (positions.stamp_ns[::stride] - origin) / NS_PER_S, positions.values[::stride]
    travelled = np.diff(points[:, :2], axis=0) / np.diff(times)[:, None]
    stamp_ns, rows = np.unique(velocity.stamp_ns, return_index=True)
    given_at, middles = (stamp_ns - origin) / NS_PER_S, (times[1:] + times[:-1]) / 2
    given = resampled(middles, given_at, velocity.velocity_enu[rows, :2])
    speed = np.linalg.norm(travelled, axis=1)
    # Noisy positions make a parked vehicle seem to move, so the velocity must say so too.
    moving = (speed > 2) & (np.linalg.norm(given, axis=1) > 1) & (np.diff(times) < 6)
    moving &= (middles > given_at[0]) & (middles < given_at[-1])
    if moving.sum() < 5:
        return True
    if np.median(np.linalg.norm(given - travelled, axis=1)[moving] / speed[moving]) < 0.5:
        report.ok("velocity", "it agrees with the change of position")
        return True
    if settings.use_gnss_velocity:
        report.problem(
            "velocity",
            "it disagrees with the change of position; it must be east, north, up in m/s",
        )
        report.fusion["use_gnss_velocity"] = False
    return False
