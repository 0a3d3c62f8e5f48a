"""A wheeled robot on level ground, stepped by its commands, with its sensors and its truth."""

import math

import numpy as np

from imu_cal_nav.core.samples import (
    FixSeries,
    ImuSeries,
    MeasurementSeries,
    Recording,
    ScalarSeries,
)
from imu_cal_nav.geometry.wgs84 import EARTH_RATE, enu_to_geodetic, geodetic_to_enu
from imu_cal_nav.simulation.simulator import START_NS

ORIGIN = 48.0, 11.0, 500.0
STEP_S, STEP_NS = 0.02, 20_000_000
STEPS_PER_WHEEL, STEPS_PER_FIX = 5, 10
GYRO_BIAS, WHEEL_SCALE, SKID = (0.004, -0.003, 0.008), 1.04, 1.2
_ORIGIN = math.radians(ORIGIN[0]), math.radians(ORIGIN[1]), ORIGIN[2]
_GRAVITY, _RESPONSE_S = 9.8074, 0.25
# The columns of `Robot.rows`.
T, X, Y, YAW, SPEED, SIDE, RATE, WHEELS, GYRO, ACCEL = 0, 1, 2, 3, 4, 5, 6, 7, 8, 11


def on_earth(x, y):
    """Return latitude, longitude and height of metres east and north of the origin."""
    lat, lon, alt = enu_to_geodetic(np.stack([x, y, np.zeros_like(x)], axis=-1), _ORIGIN)
    return np.degrees(lat), np.degrees(lon), alt


def in_metres(lat, lon):
    return geodetic_to_enu((np.radians(lat), np.radians(lon), ORIGIN[2]), _ORIGIN)[..., :2]


def wrapped(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


class Robot:
    def __init__(self, x=0.0, y=0.0, yaw=2.0, seed=0, start_s=0.0):
        self.pose, self.motion, self.wheels = np.array([x, y, yaw]), np.zeros(3), 0.0
        self.rows, self._start_s, self._random = [], start_s, np.random.default_rng(seed)

    def drive(self, seconds, speed=0.0, rate=0.0, side=0.0, stuck=False):
        """Follow a command with a lag. While it is `stuck`, only the wheels do."""
        wanted = np.zeros(3) if stuck else np.array([speed, side, rate])
        for _ in range(round(seconds / STEP_S)):
            change = (wanted - self.motion) / _RESPONSE_S
            ahead, left, turn = self.motion + change * STEP_S / 2
            self.motion = self.motion + change * STEP_S
            self.wheels += (speed - self.wheels) / _RESPONSE_S * STEP_S
            yaw = self.pose[2] + turn * STEP_S / 2
            velocity = complex(ahead, left) * complex(math.cos(yaw), math.sin(yaw))
            self.pose = self.pose + np.array([velocity.real, velocity.imag, turn]) * STEP_S
            self.pose[2] = wrapped(self.pose[2])
            north, up = EARTH_RATE * math.cos(_ORIGIN[0]), EARTH_RATE * math.sin(_ORIGIN[0])
            gyro = np.add(GYRO_BIAS, (north * math.sin(yaw), north * math.cos(yaw), up + turn))
            accel = np.array([change[0] - left * turn, change[1] + ahead * turn, _GRAVITY])
            gyro += self._random.normal(0, 0.002, 3)
            accel += self._random.normal(0, 0.03, 3)
            time = self._start_s + len(self.rows) * STEP_S
            self.rows.append([time, *self.pose, *self.motion, self.wheels, *gyro, *accel])
        return self

    def tour(self, laps=1):
        """Stand, then drive straight and round a bend for 12 s a lap."""
        self.drive(3)
        for _ in range(laps):
            self.drive(6, 0.8).drive(4, 0.5, 0.4).drive(2, 0.8)
        return self

    def recording(self, first=0, fixes=lambda t: t >= 0, antenna=(0.0, 0.0)):
        """Return the sensors from a row on. `fixes` says at which times there are any."""
        rows, index = np.array(self.rows[first:]), np.arange(first, len(self.rows))
        stamps = START_NS + np.round(rows[:, T] / STEP_S).astype(np.int64) * STEP_NS
        imu = ImuSeries(stamps, rows[:, GYRO:ACCEL], rows[:, ACCEL:])
        slow, fixed = index % STEPS_PER_WHEEL == 0, (index % STEPS_PER_FIX == 0) & fixes(rows[:, T])

        def wheel(values):
            turning = np.abs(values[slow]) > 0.002
            noisy = (values[slow] + self._random.normal(0, 0.005, slow.sum())) * turning
            return noisy, np.full(slow.sum(), 0.02)

        def extra(values):
            return MeasurementSeries(stamps[slow], *(part[:, None] for part in wheel(values)))

        mast = complex(*antenna) * np.exp(1j * rows[fixed, YAW])
        place = rows[fixed, X:YAW] + np.column_stack([mast.real, mast.imag])
        place += self._random.normal(0, 0.015, place.shape)
        quality = np.full((len(place), 3), 0.02), np.full(len(place), 2, np.int8)
        return Recording.from_imu(
            "robot",
            imu,
            fixes=FixSeries(stamps[fixed], *on_earth(*place.T), *quality) if len(place) else None,
            wheel_speed=ScalarSeries(stamps[slow], *wheel(rows[:, WHEELS] * WHEEL_SCALE)),
            measurements={
                "wheel_yaw_rate": extra(rows[:, RATE] * SKID),
                "wheel_side_speed": extra(rows[:, SIDE]),
            },
        )

    def poses(self, x=0.0, y=0.0, yaw=0.0):
        """Return stamps and x, y, yaw at 10 Hz, in a frame that has this pose on the Earth."""
        rows = np.array(self.rows[::STEPS_PER_WHEEL])
        place = (rows[:, X] - x + 1j * (rows[:, Y] - y)) * np.exp(-1j * yaw)
        poses = np.column_stack([place.real, place.imag, wrapped(rows[:, YAW] - yaw)])
        stamps = START_NS + np.round(rows[:, T] / STEP_S).astype(np.int64) * STEP_NS
        return stamps, poses + self._random.normal(0, 0.003, poses.shape)

    def other_odometry(self):
        """Return the poses of a lidar's odometry, in a frame of its own."""
        stamps, poses = self.poses(5.0, -3.0, 1.0)
        values = np.insert(poses, [2, 2, 2], 0.0, axis=1)
        return MeasurementSeries(stamps, values, np.full((len(stamps), 1), np.nan))

    def map_poses(self, *frame):
        """Return a localiser's poses, in a map that has that pose on the Earth."""
        stamps, poses = self.poses(*frame)
        std = np.tile([0.05, 0.05, np.nan, 0.03], (len(stamps), 1))
        return MeasurementSeries(stamps, np.insert(poses, 2, 0.0, axis=1), std)

    def travelled(self):
        """Return x, y and yaw as seen from where it started."""
        first = self.rows[0]
        step = complex(*(self.pose[:2] - first[X:YAW])) * np.exp(-1j * first[YAW])
        return np.array([step.real, step.imag, wrapped(self.pose[2] - first[YAW])])


def never(t):
    return t < 0


def omni_with_lidar():
    """Return a robot that also slides sideways, and a recording with every kind of odometry."""
    robot = Robot().tour().drive(4, 0.3, side=0.4)
    return robot, robot.recording().with_series({"odometry": robot.other_odometry()})


def stuck_for_a_while():
    return Robot().tour(2).drive(6, 0.8, stuck=True)
