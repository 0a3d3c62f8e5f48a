"""What is said when numba cannot be used. .ci/stock tries a real old one, and the command."""

import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

from imu_cal_nav.core.jit_import import usable_numba


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("__version__ = '0.56.4'", "numba 0.56.4 is too old"),
        (
            "import absent_resources",
            "fails to import (ModuleNotFoundError: No module named 'absent",
        ),
        ("raise SystemError('no _internal')", "fails to import (SystemError: no _internal)"),
        (None, "numba is not installed"),
    ],
)
def test_the_true_cause_and_a_command_that_keeps_numpy(
    source, cause, tmp_path, monkeypatch, caplog
):
    if source:
        (tmp_path / "numba.py").write_text(source)
    with monkeypatch.context() as patch:
        patch.delenv("IMU_CAL_NAV_NO_JIT", raising=False)
        patch.setitem(sys.modules, "numba", None)  # so that the real one, or none, comes back
        del sys.modules["numba"]
        patch.setattr(sys, "path", [str(tmp_path)])
        found = usable_numba()
        sys.modules["numba"] = None
    (message,) = caplog.messages
    assert found is None and cause in message
    command = shlex.split(message.partition("To mend that: ")[2])
    assert command[:4] == [sys.executable, "-m", "pip", "install"]
    assert command[-1] == f"numpy=={np.__version__}"
    assert f'"{command[-2]}"' in (Path(__file__).parents[2] / "setup.py").read_text()
