"""The doctor on a magnetometer or a barometer of the wrong size."""

import numpy as np
import pytest

from imu_cal_nav.core.samples import ImuSeries, MagneticSeries, Recording, ScalarSeries
from imu_cal_nav.evaluation.doctor.examine import examine
from imu_cal_nav.navigation.settings import FusionSettings


def findings(tesla, pascals, **settings):
    stamp_ns, rows = np.arange(500) * 10**7, np.ones((500, 1))
    recording = Recording.from_imu(
        "still",
        ImuSeries(stamp_ns, rows * [0, 0, 0], rows * [0, 0, 9.8]),
        magnetic_field=MagneticSeries(stamp_ns, rows * [0.6, 0, -0.8] * tesla),
        pressure=ScalarSeries(stamp_ns, rows[:, 0] * pascals, rows[:, 0]),
    )
    by_check = {f.check: f for f in examine(recording, FusionSettings(**settings)).findings}
    return by_check["magnetic"], by_check["pressure"]


def test_possible_sizes_pass():
    assert [finding.level for finding in findings(48e-6, 95_000)] == ["ok", "ok"]


@pytest.mark.parametrize(
    ("pascals", "words"),
    [
        (9.5e6, "barometer reads 9,500,000 Pa, which is 100 times too large"),
        (950, "barometer reads 950 Pa, which is 100 times too small"),
        (0, "barometer reads 0 Pa, outside 5,000 Pa to 120,000 Pa"),
    ],
)
def test_a_wrong_pressure_is_a_problem_with_its_size_and_remedy(pascals, words):
    _, finding = findings(48e-6, pascals)
    assert finding.level == "problem"
    assert words in finding.message and "pascals" in finding.message


@pytest.mark.parametrize(("used", "level"), [(True, "problem"), (False, "note")])
def test_a_wrong_field_is_a_problem_if_it_is_used(used, level):
    finding, _ = findings(48e4, 95_000, use_magnetometer=used)
    assert finding.level == level
    assert "1e+10 times too large" in finding.message and "tesla" in finding.message
