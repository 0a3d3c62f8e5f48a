from dataclasses import dataclass

import numpy as np
import pytest

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.files import atomic_path, check_outputs, write_text
from imu_cal_nav.core.settings import Settings, setting


def test_a_failed_write_leaves_the_old_file_and_no_scraps(tmp_path):
    target = tmp_path / "kept.txt"
    write_text(target, "old")
    with pytest.raises(KeyError), atomic_path(target) as scratch:
        scratch.write_text("half")
        raise KeyError
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link").symlink_to("real")
    write_text(tmp_path / "link", "new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_text() == "new"


@pytest.mark.parametrize(
    ("outputs", "complaint"),
    [(["./in.csv"], "input"), (["a.csv", "a.csv"], "different names"), (["no/a.csv"], "folder")],
)
def test_outputs_that_would_lose_something_are_refused(outputs, complaint, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=complaint):
        check_outputs(outputs, ["in.csv", None])


@dataclass(frozen=True, kw_only=True)
class Example(Settings):
    speed: float = setting(float, 1.0, "", low=0.0, high=9.0)
    place: tuple = setting(float, None, "", length=3)
    kind: str = setting(str, "a", "", choices=("a", "b"))


def test_settings_take_whole_numbers_for_floats():
    found = Example.from_mapping({"speed": 2, "place": [1, 2, 3]})
    assert found.changed() == {"speed": 2.0, "place": (1.0, 2.0, 3.0)}


def test_settings_take_the_numbers_of_numpy():
    found = Example(speed=np.float32(2.5), place=np.array([180, 0, 0]))
    assert found.changed() == {"speed": 2.5, "place": (180.0, 0.0, 0.0)}
    with pytest.raises(InputError, match="speed must be a number"):
        Example(speed=np.True_)


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        ({"sped": 1}, "did you mean 'speed'"),
        ({"speed": float("nan")}, "speed must be finite"),
        ({"speed": True}, "speed must be a number"),
        ({"place": [1, 2]}, "list of 3"),
        ({"kind": "c"}, "one of a, b"),
    ],
)
def test_a_bad_setting_is_named(values, complaint):
    with pytest.raises(InputError, match=complaint):
        Example.from_mapping(values)
