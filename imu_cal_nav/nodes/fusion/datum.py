"""The map's origin, and robot_localization's services around it, which Nav2 calls."""

import math
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import Point

from imu_cal_nav.navigation.aids.map_position import datum_of
from imu_cal_nav.navigation.frames.local_frames import LocalFrames
from imu_cal_nav.navigation.frames.map_frame import NOMINAL_DATUM, Datum
from imu_cal_nav.nodes.common.diagnostics import OK, WARN, Status
from imu_cal_nav.nodes.common.messages import xyz
from imu_cal_nav.nodes.common.runtime import BaseNode
from imu_cal_nav.nodes.fusion.aids import yaw_of_message
from imu_cal_nav.nodes.fusion.settings import FusionNodeSettings

_FAR_M = 500e3  # the map's scale is 0.3 % off there
_PARAMETER, _FIRST_FIX = "the parameter", "the first fix"
# A map that these began is not tied to the Earth.
_SET_POSE, _POSES = "set_pose", "map/pose"


class DatumKeeper:
    """Sets `frames.datum` from a parameter, a service or the first fix, and calls `on_moved`.

    That is given the old datum if the vehicle is to keep its pose in the map, not on the Earth.
    """

    def __init__(
        self,
        node: BaseNode[FusionNodeSettings],
        frames: LocalFrames,
        on_moved: Callable[[Datum | None], None],
    ) -> None:
        self._node, self._frames, self._on_moved = node, frames, on_moved
        self.source = self._unused = ""
        self._last_fix: Datum | None = None
        self._services: Any = None
        try:
            from robot_localization import srv
        except ImportError:
            node.get_logger().warning(
                "robot_localization is not installed, so the services fromLL, toLL and datum, "
                "which have its types, are off; the parameter datum works"
            )
        else:
            self._services = srv
            node.create_service(srv.SetDatum, "datum", self._on_set_datum)

    def take_settings(self, settings: FusionNodeSettings) -> None:
        """Use the parameters' datum, if they give one."""
        if datum := datum_of(settings):
            self._set(datum, _PARAMETER)

    @property
    def datum(self) -> Datum | None:
        """The map's origin."""
        return self._frames.datum

    @property
    def on_earth(self) -> bool:
        """Whether latitudes and longitudes mean anything."""
        return self.source not in (_SET_POSE, _POSES)

    def resume(self, datum: Datum, source: str) -> None:
        """Take the datum of the last run, unless the parameters decide."""
        if not self.datum and source != _PARAMETER:
            self._set(datum, source)

    def offer(self, fix: Datum) -> bool:
        """Take a good fix as the datum if none is set or awaited. Say whether it may be fused."""
        if self.source == _POSES:
            self._unused = "fixes"
            return False
        self._last_fix = fix
        if self.source == _SET_POSE:  # the vehicle stays where it was put in the map
            x, y = self._frames.map_pose[:2] if self._frames.has_map_pose else (0.0, 0.0)
            self._set(Datum(*fix.to_geodetic(-x, -y, 0.0)), _FIRST_FIX)
        elif not (self.datum or self._node.settings.wait_for_datum):
            self._set(fix, _FIRST_FIX)
        return True

    def offer_pose(self) -> bool:
        """Say whether a localiser's pose may be fused. The first may begin a map of its own."""
        if self.source in ("", _SET_POSE) and not self._node.settings.wait_for_datum:
            self._set(NOMINAL_DATUM, _POSES)
        if self.source == _FIRST_FIX:
            self._unused = "poses on map/pose"
        return self.source not in ("", _FIRST_FIX)

    def for_set_pose(self) -> Datum | None:
        """Return the datum. If there is none and none is awaited, begin a map."""
        if not (self.datum or self._node.settings.wait_for_datum):
            self._set(NOMINAL_DATUM, _SET_POSE)
        return self.datum

    def status(self) -> Status:
        """Say where the datum is and where it came from."""
        datum, fix = self._frames.datum, self._last_fix
        if not datum:
            awaited = self._node.settings.wait_for_datum
            remedy = "call the service datum or set that parameter" if awaited else "no fix so far"
            return Status("datum", WARN, f"not set, so nothing is in the map frame: {remedy}")
        if self._unused:
            text = f"{self._unused} are not used: set datum to where the localiser's map is"
            self._node.warn(text)
            return Status("datum", WARN, text)
        if not self.on_earth:
            return Status("datum", OK, f"none: the map is that of {self.source}")
        values = {
            "latitude": f"{datum.lat_deg:.9f}",
            "longitude": f"{datum.lon_deg:.9f}",
            "altitude": f"{datum.alt:.3f}",
            "yaw": datum.yaw,
            "services": "on" if self._services else "off: robot_localization is not installed",
        }
        if fix and (metres := datum.distance_to(fix.lat_deg, fix.lon_deg)) > _FAR_M:
            text = (
                f"the datum is {metres / 1000:.0f} km away, which distorts the map: set a near one"
            )
            self._node.warn(text, key="datum")
            return Status("datum", WARN, text, values)
        return Status("datum", OK, f"from {self.source}", values)

    def _set(self, datum: Datum, source: str) -> None:
        old = None if self.on_earth else self.datum
        first = bool(old or not self.datum)
        self._frames.datum = self._datum = datum
        self.source, self._unused = source, ""
        self._on_moved(old)
        if not self.on_earth:
            return
        self._node.get_logger().info(
            f"from {source}, datum: [{datum.lat_deg:.9f}, {datum.lon_deg:.9f}, {datum.yaw:.6f}] "
            f"and datum_altitude: {datum.alt:.3f}"
        )
        # Their replies cannot say that they failed, so they exist only once they can answer.
        if first and (srv := self._services):
            self._node.create_service(srv.FromLL, "fromLL", self._on_from_ll)
            self._node.create_service(srv.ToLL, "toLL", self._on_to_ll)
            if hasattr(srv, "FromLLArray"):  # older releases lack it
                self._node.create_service(srv.FromLLArray, "fromLLArray", self._on_from_ll_array)

    def _on_set_datum(self, request: Any, response: Any) -> Any:
        place, quat = request.geo_pose.position, request.geo_pose.orientation
        yaw = yaw_of_message(quat) if any((*xyz(quat), quat.w)) else 0.0
        altitude = 0.0 if math.isnan(place.altitude) else place.altitude  # NaN: not given
        datum = Datum(place.latitude, place.longitude, altitude, yaw)
        if datum.is_valid():
            self._set(datum, "the service")
        else:
            self._node.warn(f"the datum is unchanged: {tuple(datum)} is no pose on the Earth")
        return response

    def _on_from_ll(self, request: Any, response: Any) -> Any:
        response.map_point = self._in_map(request.ll_point)
        return response

    def _on_from_ll_array(self, request: Any, response: Any) -> Any:
        response.map_points = [self._in_map(point) for point in request.ll_points]
        return response

    def _on_to_ll(self, request: Any, response: Any) -> Any:
        place = response.ll_point
        point = self._datum.to_geodetic(*xyz(request.map_point))
        place.latitude, place.longitude, place.altitude = map(float, point)
        return response

    def _in_map(self, point: Any) -> Point:
        lat, lon = point.latitude, point.longitude
        if not Datum(lat, lon, 0.0).is_valid():
            self._node.warn(f"fromLL answers NaN: {lat}, {lon} is no latitude and longitude")
            return Point(x=math.nan, y=math.nan, z=math.nan)
        x, y, z = map(float, self._datum.to_map(lat, lon, point.altitude))
        return Point(x=x, y=y, z=0.0 if self._node.settings.planar or math.isnan(z) else z)
