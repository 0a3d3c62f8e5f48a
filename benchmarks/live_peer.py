"""The peers of the live benchmark: rclpy nodes that do nothing but answer Imu with Odometry.

The plain one is written the usual way. With --raw it takes the cheapest way that rclpy has, and so
shows what DDS and the operating system cost by themselves.
"""

import sys
from contextlib import suppress

import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu


def spin(raw: bool) -> None:
    """Run until a signal."""
    rclpy.init()
    node = rclpy.create_node("empty")
    publish = node.create_publisher(Odometry, "odometry/filtered", 2000).publish
    qos = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
    if not raw:
        node.create_subscription(
            Imu, "imu/data_raw", lambda m: publish(Odometry(header=m.header)), qos
        )
        rclpy.spin(node)
        return
    from rclpy.experimental import EventsExecutor

    after_stamp = serialize_message(Odometry())[12:]
    node.create_subscription(
        Imu, "imu/data_raw", lambda m: publish(m[:12] + after_stamp), qos, raw=True
    )
    executor = EventsExecutor()
    executor.add_node(node)
    while True:
        executor.spin_until_future_complete(rclpy.Future(), 1.0)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        spin("--raw" in sys.argv)
