"""The `ros` fixture: real nodes in other processes, over DDS on loopback."""

import os
import platform

import pytest

SKIP_ALLOWED = "launch_ros"  # it has no wheel


@pytest.fixture
def ros(tmp_path):
    """A `ros_harness.Harness` in a DDS domain of this test's own."""
    pytest.importorskip("rclpy")
    from ros_harness import Harness

    with Harness(tmp_path) as harness:
        yield harness


def _ros_is_compulsory():
    return os.environ.get("CI") == "true" and platform.machine() == "x86_64"


def _fail_if_skipped(report):
    """Where the ROS wheels exist, CI must not pass by skipping what needs them."""
    if report.skipped and _ros_is_compulsory():
        reason = str(report.longrepr[-1])
        if SKIP_ALLOWED not in reason and "real recordings" not in reason:
            report.outcome = "failed"
            report.longrepr = f"A ROS test may not skip in CI. {reason}"


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    report = (yield).get_result()
    if "ros" in item.fixturenames or item.path.parent.name == "nodes":
        _fail_if_skipped(report)


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report(collector):
    report = (yield).get_result()
    if collector.path.parent.name == "nodes":
        _fail_if_skipped(report)
