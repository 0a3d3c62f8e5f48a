"""In CI on x86-64, a ROS test that skips is a failure."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest

SKIPPING = {
    "test_module.py": "import pytest\npytest.importorskip('no_such_msgs')\n",
    "test_case.py": "import pytest\ndef test(): pytest.importorskip('no_such_msgs')\n",
    "test_allowed.py": "import pytest\ndef test(): pytest.skip('launch_ros is absent')\n",
}


@pytest.mark.skipif(platform.machine() != "x86_64", reason="elsewhere ROS has no wheels")
@pytest.mark.parametrize(
    ("ci", "summary"), [("true", "1 failed, 1 skipped, 1 error"), ("", "3 skipped")]
)
def test_a_skip_fails_only_in_ci(tmp_path, ci, summary):
    (tmp_path / "nodes").mkdir()
    for name, text in SKIPPING.items():
        (tmp_path / "nodes" / name).write_text(text)
    env = {**os.environ, "CI": ci, "PYTHONPATH": str(Path(__file__).parents[1])}
    env["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-p",
        "ros_fixtures",
        "--continue-on-collection-errors",
    ]
    result = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert summary in result.stdout
