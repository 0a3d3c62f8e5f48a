"""Fixtures for tests on real rclpy over loopback DDS."""
