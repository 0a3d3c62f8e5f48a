"""Start nodes as users do, and talk to them from a probe node. Tests and benchmarks share this."""

import fcntl
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_srvs.srv import Trigger

# It covers a busy machine. While working on a test, a short one saves waiting.
DEADLINE_S = float(os.environ.get("ROS_TEST_DEADLINE_S", 120))
DEPTH = 100_000
DOMAINS = range(20, 101)  # their ports lie below those that Linux hands out at random
PROFILE = str(Path(__file__).with_name("loopback_dds.xml"))
LOOPBACK = {
    "RMW_IMPLEMENTATION": "rmw_fastrtps_cpp",
    "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
    "FASTDDS_DEFAULT_PROFILES_FILE": PROFILE,
    "FASTRTPS_DEFAULT_PROFILES_FILE": PROFILE,  # its name up to Jazzy
}


def claim_domain():
    """Return a free domain and the open lock file that keeps it ours, across all test runs."""
    folder = Path(tempfile.gettempdir(), f"imu_cal_nav-domains-{os.geteuid()}")
    folder.mkdir(exist_ok=True)
    for domain in DOMAINS:
        lock = (folder / str(domain)).open("w")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.close()
        else:
            return domain, lock
    raise RuntimeError("every DDS domain is taken")


def ros_arguments(parameters=None, remap=None):
    """Return the --ros-args for parameters and remappings."""
    words = ["--ros-args"]
    for name, value in (parameters or {}).items():
        plain = str(value) if isinstance(value, Path) else value
        text = yaml.safe_dump([plain], default_flow_style=True, width=10**6).strip()[1:-1]
        words += ["-p", f"{name}:={text}"]
    for name, target in (remap or {}).items():
        words += ["-r", f"{name}:={target}"]
    return words


class Child:
    """A process, with its standard output and error in one file."""

    def __init__(self, command, log_path, **options):
        self._log_path = log_path
        self.may_exit = False  # otherwise a failure of this process ends every wait at once
        with log_path.open("w") as log:
            self.popen = subprocess.Popen(
                command, stdout=log, stderr=log, start_new_session=True, **options
            )

    @property
    def log(self):
        """All output so far, less the complaint of newer ROS about the profile's older name."""
        lines = self._log_path.read_text(errors="replace").splitlines(keepends=True)
        return "".join(line for line in lines if "FASTRTPS_DEFAULT_PROFILES_FILE" not in line)

    def wait(self):
        """Return the exit status."""
        self.may_exit = True
        return self.popen.wait(DEADLINE_S)

    def stop(self, number=signal.SIGINT):
        """Send a signal and return the exit status."""
        self.popen.send_signal(number)
        return self.wait()

    def kill(self):
        if self.popen.poll() is None:
            os.killpg(self.popen.pid, signal.SIGKILL)
            self.wait()


class Harness:
    """One DDS domain with a probe node. The probe receives only while a method here waits."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.children = []
        self._diagnostics = None
        self.latest_diagnostics = {}  # values by name, from the message that `diagnostic` found

    def __enter__(self):
        with ExitStack() as cleanup:
            domain, self._lock = claim_domain()
            cleanup.enter_context(self._lock)
            os.environ.update(LOOPBACK, ROS_LOG_DIR=str(self.folder / "ros_log"))
            self.environment = {**os.environ, "ROS_DOMAIN_ID": str(domain)}
            context = rclpy.Context()
            context.init([], domain_id=domain)
            cleanup.callback(context.try_shutdown)
            self.node = rclpy.create_node("probe", context=context, start_parameter_services=False)
            cleanup.callback(self.node.destroy_node)
            self._executor = SingleThreadedExecutor(context=context)
            self._executor.add_node(self.node)
            cleanup.callback(self._executor.shutdown)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_):
        with self._cleanup:
            for child in self.children:
                child.kill()

    def spawn(self, *command, env=None, **options):
        """Start any program in this domain. It inherits the lock, in case it outlives us."""
        child = Child(
            [str(word) for word in command],
            self.folder / f"process_{len(self.children)}.log",
            env={**self.environment, **(env or {})},
            pass_fds=[self._lock.fileno()],
            **{"cwd": self.folder, **options},
        )
        self.children.append(child)
        return child

    def command(self, *words, **options):
        """Start imu-cal-nav."""
        return self.spawn(sys.executable, "-m", "imu_cal_nav", *words, **options)

    def start(self, node, parameters=None, remap=None, **options):
        """Start one of our nodes."""
        return self.command("node", node, *ros_arguments(parameters, remap), **options)

    def wait_until(self, condition, what="the condition", timeout=DEADLINE_S):
        """Receive until the condition gives something true, and return that."""
        deadline = time.monotonic() + timeout
        while not (result := condition()):
            failed = any(child.popen.poll() and not child.may_exit for child in self.children)
            if failed or time.monotonic() > deadline:
                logs = "\n".join(child.log for child in self.children)
                cause = "a process failed" if failed else "timed out"
                raise AssertionError(f"{cause} while waiting for {what}\n{logs}")
            self._executor.spin_once(timeout_sec=0.02)
        return result

    def wait_for_log(self, child, text):
        self.wait_until(lambda: text in child.log, f"{text!r} in the log")

    def publisher(self, message_type, topic, best_effort=False, readers=1, qos=None):
        """Return a publisher once that many subscriptions have matched it."""
        reliability = ReliabilityPolicy.BEST_EFFORT if best_effort else ReliabilityPolicy.RELIABLE
        qos = qos or QoSProfile(depth=DEPTH, reliability=reliability)
        publisher = self.node.create_publisher(message_type, topic, qos)
        self.wait_until(
            lambda: publisher.get_subscription_count() >= readers, f"readers of {topic}"
        )
        return publisher

    def collect(self, message_type, topic, wait=True, raw=False):
        """Return a list that grows by each message, once the topic has a publisher."""
        received = []
        self.node.create_subscription(message_type, topic, received.append, DEPTH, raw=raw)
        if wait:
            self.wait_until(lambda: self.node.count_publishers(topic), f"a publisher of {topic}")
        return received

    def settle(self):
        """Return once every node has matched all that the probe has created so far.

        Each side of a topic learns of the other on its own, and what is sent before both have is
        lost. Discovery is in order, so it is enough that each node answers a new service client.
        """
        for service in self.wait_until(self._parameter_services, "a node"):
            self.call(SetParameters, service, SetParameters.Request())

    def _parameter_services(self):
        services = self.node.get_service_names_and_types()
        return [name for name, _ in services if name.endswith("/set_parameters")]

    def call(self, service_type, name, request):
        """Call a service, once it is offered, and return the response."""
        client = self.node.create_client(service_type, name)
        try:
            self.wait_until(client.service_is_ready, f"the service {name}")
            future = client.call_async(request)
            self.wait_until(future.done, f"a reply from {name}")
            return future.result()
        finally:
            self.node.destroy_client(client)

    def trigger(self, name):
        return self.call(Trigger, name, Trigger.Request())

    def set_parameter(self, node, name, value):
        """Return the result, with `successful` and `reason`."""
        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        return self.call(SetParameters, f"{node}/set_parameters", request).results[0]

    def diagnostic(self, name, condition=lambda status, values: True):
        """Wait for a new /diagnostics entry that meets a condition. Return (status, values)."""
        if self._diagnostics is None:
            self._diagnostics = self.collect(DiagnosticArray, "/diagnostics", wait=False)
        self._diagnostics.clear()

        def found():
            while self._diagnostics:
                statuses = self._diagnostics.pop(0).status
                self.latest_diagnostics = {
                    status.name: {pair.key: pair.value for pair in status.values}
                    for status in statuses
                }
                for status in statuses:
                    values = self.latest_diagnostics[status.name]
                    if status.name == name and condition(status, values):
                        return status, values
            return None

        return self.wait_until(found, f"the diagnostic {name}")
