"""The peer of the live benchmark: an rclpy node that does nothing but answer Imu with Odometry."""

from contextlib import suppress

import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu


def spin() -> None:
    """Run on the default executor, with ordinary messages."""
    rclpy.init()
    node = rclpy.create_node("empty")
    publisher = node.create_publisher(Odometry, "odometry/filtered", 2000)
    qos = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_subscription(
        Imu, "imu/data_raw", lambda imu: publisher.publish(Odometry(header=imu.header)), qos
    )
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    spin()
