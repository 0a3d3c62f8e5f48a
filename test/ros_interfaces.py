"""Generate the ROS types that have no wheel into this Python's environment, for the tests.

    python test/ros_interfaces.py

test/interfaces/ declares the few types that we use, by the names and fields of the real packages.
Of px4_msgs it has only the fields that we read.
Each is built once with ROS's own generator, CMake and a C++ compiler. A package that is already
installed, as under a sourced ROS, is left alone.
"""

import hashlib
import importlib.metadata
import importlib.util
import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

INTERFACES = Path(__file__).with_name("interfaces")
PREFIX = Path(sys.prefix)
DEPENDENCIES = {
    "tf2_msgs": ["geometry_msgs"],
    "geographic_msgs": ["geometry_msgs"],
    "robot_localization": ["geometry_msgs", "geographic_msgs"],
    "rtcm_msgs": ["std_msgs"],
    "mavros_msgs": ["std_msgs"],
    "px4_msgs": ["std_msgs"],
    "gps_msgs": ["std_msgs"],
}
CMAKE_LISTS = """\
cmake_minimum_required(VERSION 3.20)
project({name})
foreach(package ament_cmake rosidl_default_generators {dependencies})
  find_package(${{package}} REQUIRED)
endforeach()
rosidl_generate_interfaces({name} {files} DEPENDENCIES {dependencies})
ament_package()
"""
PACKAGE_XML = """\
<package format="3">
  <name>{name}</name>
  <version>0.0.0</version>
  <description>The types that the tests of imu_cal_nav need.</description>
  <maintainer email="maintainers@imu-cal-nav.example">imu_cal_nav maintainers</maintainer>
  <license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
"""


def fingerprint():
    digest = hashlib.sha256(importlib.metadata.version("ros-rclpy").encode())
    for path in sorted(INTERFACES.glob("*/*/*")):
        digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest()


def mend_exported_includes():
    """The wheels name include folders of the machine that built them, which CMake refuses."""
    import numpy

    ours = f'"{sysconfig.get_path("include")};{numpy.get_include()}"'
    for path in PREFIX.glob("share/*/cmake/*_generator_pyExport.cmake"):
        text = path.read_text()
        mended = re.sub(r'"/opt/python/[^"]*"', lambda _: ours, text)
        if mended != text:
            path.unlink()  # an installer may have linked it to its cache
            path.write_text(mended)


def build(name, folder):
    source = INTERFACES / name
    files = " ".join(f'"{source}:{path.relative_to(source)}"' for path in source.glob("*/*"))
    dependencies = " ".join(DEPENDENCIES[name])
    lists = CMAKE_LISTS.format(name=name, files=files, dependencies=dependencies)
    Path(folder, "CMakeLists.txt").write_text(lists)
    Path(folder, "package.xml").write_text(PACKAGE_XML.format(name=name))
    environment = {
        **os.environ,
        "AMENT_PREFIX_PATH": str(PREFIX),
        "CMAKE_PREFIX_PATH": str(PREFIX),
        "PATH": f"{PREFIX / 'bin'}{os.pathsep}{os.environ['PATH']}",
    }
    options = [f"-DCMAKE_INSTALL_PREFIX={PREFIX}", f"-DPython3_EXECUTABLE={sys.executable}"]
    for command in (
        ["cmake", "-B", "build", "-DBUILD_TESTING=OFF", *options],
        ["cmake", "--build", "build", "--target", "install", "--parallel", str(os.cpu_count())],
    ):
        result = subprocess.run(
            command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )
        if result.returncode:
            sys.exit(f"{result.stdout.decode(errors='replace')}\ncould not generate {name}")


def main():
    if not importlib.util.find_spec("ros_wheels_bootstrapper"):
        print("ROS does not come from wheels here, so no types are generated")
        return
    wanted = fingerprint()
    for name in DEPENDENCIES:
        stamp = PREFIX / "share" / name / "generated_for_tests"
        installed = importlib.util.find_spec(name)
        if installed and (not stamp.exists() or stamp.read_text() == wanted):
            continue
        print(f"generating {name}", flush=True)
        stamp.parent.mkdir(parents=True, exist_ok=True)
        stamp.write_text("unfinished")
        mend_exported_includes()
        with tempfile.TemporaryDirectory() as folder:
            build(name, folder)
        stamp.write_text(wanted)


if __name__ == "__main__":
    main()
