"""A device's clock against the host's, from arrival times, and against GNSS time, from pulses."""

import math
from collections import deque

from imu_cal_nav.core.samples import NS_PER_S

_WINDOW_NS = 120 * NS_PER_S  # longer averages better; shorter follows a warming crystal better
_BUCKET_NS = NS_PER_S // 2
_DRIFT_AFTER_NS = 2 * NS_PER_S  # before this, jitter would pass for drift
_LATE_FOR_NS = 2 * NS_PER_S  # a delay that lasts longer is no burst: one of the clocks has stepped
_EARLY_NS = NS_PER_S // 10

_PAIRS = 8
_HOLDOVER_NS = 60 * NS_PER_S
_PAIR_TOLERANCE_NS = 2_000_000  # some devices give both times in milliseconds
_STRIKES = 3
Point = tuple[int, int]


class ClockTracker:
    """Maps a device's clock to the host's.

    Transport only ever adds delay, so the truth is a line under all (clock, arrival) points. Of
    those lines this takes the one nearest to them on average (Moon, Skelly and Towsley, 1999):
    the edge of their lower convex hull that spans their mean. The least delay stays in the result.
    """

    def __init__(self, largest_drift: float = 0.05, step_ns: float = NS_PER_S / 10) -> None:
        """Take the worst rate error that the clock can have, and the least delay that is a step."""
        self.drift = 0.0  # host seconds per device second, less one
        self._largest_drift, self._step_ns = largest_drift, step_ns
        self.restart()

    def restart(self) -> None:
        """Forget the offset. The drift belongs to the crystal, and is kept."""
        self._points: deque[Point] = deque()  # (clock, arrival − clock): the lowest of each bucket
        self._anchor: Point = (0, 0)  # a point on the line
        self._lowest: Point = (0, 0)
        self._lowest_delay = math.inf
        self._bucket_end = self._on_time_ns = self._late_count = 0

    def host_time(self, clock_ns: int) -> int:
        """Return the host's time at a reading of the device's clock."""
        at, offset = self._anchor
        return clock_ns + offset + round(self.drift * (clock_ns - at))

    def observe(self, clock_ns: int, arrival_ns: int) -> None:
        """Take in when a sample arrived."""
        point = clock_ns, arrival_ns - clock_ns
        delay = arrival_ns - self.host_time(clock_ns)
        self._late_count = self._late_count + 1 if delay > self._step_ns else 0
        stepped = self._late_count > _STRIKES and arrival_ns - self._on_time_ns > _LATE_FOR_NS
        if not self._points or stepped or delay < -max(_EARLY_NS, self._step_ns):
            self.restart()
            self._points.append(point)
            self._anchor, self._bucket_end, delay = point, clock_ns, 0
        if self._late_count:
            return
        self._on_time_ns = arrival_ns
        if delay < 0:
            self._anchor, self._lowest_delay = point, math.inf
        if delay < self._lowest_delay:
            self._lowest, self._lowest_delay = point, max(delay, 0)
        if clock_ns > self._bucket_end:
            self._close_bucket(clock_ns)

    def _close_bucket(self, clock_ns: int) -> None:
        points = self._points
        if self._lowest[0] > points[-1][0]:
            points.append(self._lowest)
        while points[0][0] < clock_ns - _WINDOW_NS and len(points) > 2:
            points.popleft()
        span = points[-1][0] - points[0][0]
        self._bucket_end, self._lowest_delay = clock_ns + min(span // 16, _BUCKET_NS), math.inf
        if span >= _DRIFT_AFTER_NS:
            self.drift = max(-self._largest_drift, min(self._largest_drift, _hull_slope(points)))
        at, offset = self._anchor
        self._anchor = min(points, key=lambda p: p[1] - offset - self.drift * (p[0] - at))


def _hull_slope(points: deque[Point]) -> float:
    """Return the slope of the lower convex hull at the points' mean."""
    hull: list[Point] = []
    for x, y in points:
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    mean = sum(x for x, _ in points) // len(points)
    right = next(k for k in range(1, len(hull)) if hull[k][0] >= mean)
    (x0, y0), (x1, y1) = hull[right - 1 : right + 1]
    return (y1 - y0) / (x1 - x0)


class GnssClock:
    """Maps a device's clock to UTC by a line through its last few pulses or time messages.

    This is the time stamp unit of Moafipoor et al. in software: a pulse gives the offset, and the
    device's own oscillator, with its rate measured from earlier pulses, carries it to each sample.
    """

    def __init__(self) -> None:
        self._pairs: deque[Point] = deque(maxlen=_PAIRS)  # (clock, UTC − clock)
        self._anchor: Point = (0, 0)
        self._drift = 0.0
        self._strikes = 0

    def utc(self, clock_ns: int) -> int | None:
        """Return UTC, or None before two pairs have agreed or long after the last."""
        if len(self._pairs) < 2 or abs(clock_ns - self._pairs[-1][0]) > _HOLDOVER_NS:
            return None
        at, offset = self._anchor
        return clock_ns + offset + round(self._drift * (clock_ns - at))

    def observe(self, clock_ns: int, utc_ns: int) -> None:
        """Take in the UTC of one instant. A stray pulse is ignored; several mean a new start."""
        pairs = self._pairs
        if pairs and 0 <= clock_ns - pairs[-1][0] < NS_PER_S // 2:
            return
        if pairs and not self._agrees(clock_ns, utc_ns):
            self._strikes += 1
            if self.utc(clock_ns) is not None and self._strikes < _STRIKES:
                return
            pairs.clear()
        self._strikes = 0
        pairs.append((clock_ns, utc_ns - clock_ns))
        at, offset = (sum(column) // len(pairs) for column in zip(*pairs, strict=True))
        spread = sum((x - at) ** 2 for x, _ in pairs)
        self._drift = sum((x - at) * (y - offset) for x, y in pairs) / spread if spread else 0.0
        self._anchor = at, offset

    def _agrees(self, clock_ns: int, utc_ns: int) -> bool:
        last_ns, offset = self._pairs[-1]
        elapsed, expected = abs(clock_ns - last_ns), self.utc(clock_ns)
        if expected is None:  # a ceramic resonator may be this far off
            return elapsed < _HOLDOVER_NS and abs(utc_ns - clock_ns - offset) < elapsed / 100
        return abs(utc_ns - expected) < _PAIR_TOLERANCE_NS + elapsed / 10_000
