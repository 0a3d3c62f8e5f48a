"""A fusion node in another process, fed with a recording as fast as it takes it."""

import functools
import struct
from dataclasses import replace

import numpy as np
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from scipy.spatial.transform import Rotation

from imu_cal_nav.navigation.frames.foreign_odom import warm_up_frames
from imu_cal_nav.navigation.frames.local_frames import ODOMETRY_WIDTH
from imu_cal_nav.navigation.navigator import Navigator
from imu_cal_nav.nodes.tools.timeline import IMU_TOPIC, events, topics_of
from imu_cal_nav.noise.bias.filter import BiasFilter
from imu_cal_nav.noise.bias.settings import BiasSettings
from imu_cal_nav.simulation import vehicles
from imu_cal_nav.simulation.presets import PRESETS
from imu_cal_nav.simulation.sensors import Sensors
from imu_cal_nav.simulation.simulator import START_NS, Simulation

CAR = {"vehicle": "car", "lever_arm_std": 0.0}  # held, so that short drives end on the truth
BATCH = 250  # messages; far less than a socket holds


@functools.cache
def warm_cache():
    """Compile once here, where no deadline runs, rather than in each node."""
    Navigator().warm_up()
    warm_up_frames()
    BiasFilter(BiasSettings(), None).warm_up()


def drive(seconds=30, motion=None, outages=(), **sensors):
    """Return a simulated car with RTK that moves off after 3 s."""
    motion = motion or vehicles.car(seconds, seed=1, rest_s=3)
    sensors = Sensors(**{"imu_rate": 50, "gnss_noise": 0.02, **sensors})
    return Simulation(motion, sensors, PRESETS["consumer"], seed=1, outages=list(outages))


def at(seconds):
    """Return the stamp of a time in a simulation."""
    return START_NS + round(seconds * 1e9)


def between(timeline, start_s, end_s):
    return [event for event in timeline if at(start_s) <= event.time_ns < at(end_s)]


def timeline_of(recording, **changes):
    return list(events(replace(recording, **changes)))


class Track:
    """Odometry as arrays. It is received as bytes, since Python messages are slow."""

    def __init__(self, ros, topic):
        self.raw = ros.collect(Odometry, topic, raw=True)

    @property
    def stamps(self):
        pairs = (struct.unpack_from("<iI", data, 4) for data in self.raw)
        return np.array([sec * 10**9 + nanosec for sec, nanosec in pairs], np.int64)

    @property
    def values(self):
        return np.array([np.frombuffer(data[-8 * ODOMETRY_WIDTH :]) for data in self.raw])

    @property
    def rpy(self):
        return Rotation.from_quat(self.values[:, 3:7]).as_euler("xyz")

    def has(self, stamp_ns):
        wanted = struct.pack("<iI", *divmod(stamp_ns, 10**9))
        return bool(self.raw) and self.raw[-1][4:12] == wanted


class Rig:
    """Create further publishers and collectors before the first `feed`."""

    def __init__(
        self,
        ros,
        recording,
        parameters=None,
        child=None,
        types=None,
        imu_topic="imu/data_calibrated",
        names=None,
        **publishing,
    ):
        warm_cache()
        self.ros = ros
        self.child = child or ros.start("fusion", {**CAR, **(parameters or {})})
        names = {IMU_TOPIC: imu_topic, **(names or {})}
        self.publishers = {
            topic: ros.publisher(kind, names.get(topic, topic), **publishing)
            for topic, kind in (topics_of(recording) | (types or {})).items()
        }
        self.in_map, self.in_odom = Track(ros, "odometry/filtered"), Track(ros, "odometry/local")
        self._client = ros.node.create_client(GetParameters, "fusion/get_parameters")
        self._settled = False

    def feed(self, timeline, until=None):
        """Publish events, then wait until a track has the estimate of the last IMU sample."""
        if not self._settled:
            self.ros.wait_until(self._client.service_is_ready, "the node's services")
            self.ros.settle()
            self._settled = True
        for start in range(0, len(timeline), BATCH):
            for event in timeline[start : start + BATCH]:
                self.publishers[event.topic].publish(event.message)
            self.catch_up()
        if until:
            last = next(event for event in reversed(timeline) if event.topic == IMU_TOPIC)
            self.ros.wait_until(lambda: until.has(last.time_ns), "the last estimate")

    def catch_up(self):
        """The node serves requests and messages in order of arrival."""
        self.ros.wait_until(self._client.call_async(GetParameters.Request()).done, "the node")

    def health(self, mode):
        return self.ros.diagnostic("fusion", lambda _, values: values["mode"] == mode)
