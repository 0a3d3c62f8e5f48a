"""What the receiver's driver puts in its messages: status, position and covariance."""

import numpy as np

from imu_cal_nav.core.samples import NS_PER_S, FixSeries, Floats, Recording
from imu_cal_nav.evaluation.doctor.findings import Report, duration
from imu_cal_nav.navigation.offline.clock_offset import has_position
from imu_cal_nav.navigation.settings import FusionSettings

_UNKNOWN = -2
_LARGEST_STD = 1e4  # m
_OUTAGE_S, _OUTAGE_INTERVALS = 3.0, 3  # an outage is longer than both
_MOST_CACHED = 3  # a phone may keep one old fix from each of its providers
_SPAN = (2, 98)  # percentiles, which leave out wild fixes
_METRES_PER_DEGREE = 111_200.0
_COARSE_M, _FEWEST_STEPS, _REPEATED_SHARE = 0.25, 20, 0.05
_NEXT_STEP = 1.5  # times the smallest
_BEST = 10  # the percentile of the claimed errors that stands for the receiver at its best
_FALLEN_BACK = 10.0  # times that error
_NOTABLE = 0.02  # of the fixes


def check_fixes(
    recording: Recording, imu_start_ns: int, settings: FusionSettings, report: Report
) -> FixSeries | None:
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
    fixes = _without_cached(fixes[valid], imu_start_ns, report)
    if without := int((~np.isfinite(fixes.alt)).sum()):
        report.note("fixes", f"{without} have no altitude; their horizontal part is used")
    _check_covariance(fixes, settings, report)
    _check_rounding(fixes, report)
    return fixes if _check_stamps(fixes, report) else None


def _are_outages(steps_ns: Floats) -> np.ndarray:
    return steps_ns > max(_OUTAGE_S * NS_PER_S, _OUTAGE_INTERVALS * float(np.median(steps_ns)))


def _without_cached(fixes: FixSeries, imu_start_ns: int, report: Report) -> FixSeries:
    """Leave out the last known position, which a phone hands over first, with its old stamp."""
    stamps = np.unique(fixes.stamp_ns)
    # Fixes that all precede the IMU are on another clock, and a stamp of zero is no time.
    if len(stamps) <= _MOST_CACHED or stamps[-1] < imu_start_ns or stamps[0] == 0:
        return fixes
    is_old = stamps[:-1] < imu_start_ns - round(_OUTAGE_S * NS_PER_S)
    ends = np.flatnonzero((is_old & _are_outages(np.diff(stamps).astype(float)))[:_MOST_CACHED])
    if not len(ends):
        return fixes
    cached = fixes.stamp_ns <= stamps[ends[-1]]
    report.note(
        "fixes",
        f"the checks leave out {cached.sum()} from up to {duration(imu_start_ns - int(stamps[0]))} "
        "before the IMU's first sample, probably a cached position",
    )
    return fixes[~cached]


def span_m(fixes: FixSeries) -> float:
    """Return the diagonal of the area that the fixes cover."""
    lon_deg = np.unwrap(fixes.lon_deg, period=360) * np.cos(np.radians(np.median(fixes.lat_deg)))
    low, high = np.percentile([fixes.lat_deg, lon_deg], _SPAN, axis=1)
    return float(np.linalg.norm(high - low)) * _METRES_PER_DEGREE


def _has_claim(fixes: FixSeries) -> np.ndarray:
    std = fixes.std_enu[:, :2]
    return np.asarray(np.all((std > 0) & (std < _LARGEST_STD), axis=1))


def claimed_std(fixes: FixSeries, settings: FusionSettings) -> Floats:
    """Return the horizontal error that fusion takes each fix to have, on its worse axis."""
    std = np.where(_has_claim(fixes), fixes.std_enu[:, :2].max(axis=1), settings.gnss_default_std)
    return np.maximum(std, settings.gnss_min_std)


def _check_covariance(fixes: FixSeries, settings: FusionSettings, report: Report) -> None:
    std, usable = fixes.std_enu[:, :2], _has_claim(fixes)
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
            always = np.ptp(std, axis=0).max() == 0
            how = "always claim {} m, which may be assumed" if always else "usually claim {} m"
            report.ok("covariance", f"fixes {how.format(f'{usual:.2g}')}")
        _check_fallback(claimed_std(fixes[usable], settings), report)


def _check_fallback(claims: Floats, report: Report) -> None:
    best = np.percentile(claims, _BEST)
    worse = claims[claims > _FALLEN_BACK * best]
    if len(worse) > _NOTABLE * len(claims):
        report.note(
            "covariance",
            f"fixes claim {best:.2g} m at their best, but {len(worse) / len(claims):.0%} claim "
            f"about {np.median(worse):.2g} m: the receiver loses its corrections or its sky",
        )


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
        outages = steps[_are_outages(steps)]
        if len(outages):
            longest = duration(outages.max())
            report.note("fixes", f"{rate:.1f} Hz, with {len(outages)} outage(s) of up to {longest}")
        else:
            report.ok("fixes", f"{rate:.1f} Hz, with no outage")
    return True


def _spacings(fixes: FixSeries) -> dict[str, Floats]:
    """Return the metres between the neighbouring values that each coordinate takes."""
    east_share = np.cos(np.radians(np.median(fixes.lat_deg)))
    return {
        "latitude": np.diff(np.unique(fixes.lat_deg)) * _METRES_PER_DEGREE,
        "longitude": np.diff(np.unique(fixes.lon_deg)) * _METRES_PER_DEGREE * east_share,
    }


def grid_m(fixes: FixSeries) -> float:
    """Return the coarsest grid that the coordinates may have been rounded to."""
    return max((float(steps.min()) for steps in _spacings(fixes).values() if len(steps)), default=0)


def _check_rounding(fixes: FixSeries, report: Report) -> None:
    """Look for coordinates on a coarse grid, as a 32-bit float or too few decimals leave them."""
    places = 1 + np.count_nonzero(np.hypot(np.diff(fixes.lat_deg), np.diff(fixes.lon_deg)))
    for name, steps in _spacings(fixes).items():
        # A vehicle at a steady speed also makes even steps, but never gives one value twice.
        repeats = len(steps) < (1 - _REPEATED_SHARE) * places
        if repeats and len(steps) >= _FEWEST_STEPS and steps.min() > _COARSE_M:
            single = steps[steps < _NEXT_STEP * steps.min()]  # at speed, most steps skip values
            report.note(
                "fixes",
                f"their {name} is rounded to {np.median(single):.1f} m; log it as a 64-bit "
                "float, or with eight decimals",
            )
