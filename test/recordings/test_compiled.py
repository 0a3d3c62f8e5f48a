"""The compiled parser and formatter agree with Python to the last bit and digit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.jit import compiles
from imu_cal_nav.core.samples import ImuSeries
from imu_cal_nav.recordings.reader import open_recording
from imu_cal_nav.recordings.tables.formatter import compiled_rows
from imu_cal_nav.recordings.tables.scanner import scanner
from imu_cal_nav.recordings.tables.table import NO_STAMP, TimeColumn
from imu_cal_nav.recordings.tables.writer import plain_rows
from imu_cal_nav.recordings.writer import write_imu

compiled = pytest.mark.skipif(not compiles(), reason="numba is not in use")
stamps = st.integers(-8 * 10**18, 8 * 10**18)


@compiled
@pytest.mark.parametrize("pattern", ["%r", "%.18e", "%.7f", "%+.12G", "%.25f"])
@pytest.mark.parametrize(("delimiter", "decimal"), [(",", "."), (";", ","), (" ", ".")])
def test_numbers_are_parsed_as_python_parses_them(pattern, delimiter, decimal):
    random = np.random.default_rng(3)
    values = random.normal(size=5000) * 10.0 ** random.integers(-12, 12, 5000)
    cells = [pattern % value for value in values.tolist()]
    text = "".join(f" word{delimiter} {cell}\n" for cell in cells).replace(".", decimal)
    parsed = scanner(delimiter, decimal, 2, [1], [])(text.encode()).values[:, 0]
    expected = np.array([float(cell) for cell in cells])
    # Digits past the nineteenth are dropped, which can move a number by one bit.
    np.testing.assert_array_max_ulp(parsed, expected, int(pattern == "%.25f"))


@compiled
@given(stamps, st.sampled_from([9, 6, 3, 0]))
def test_stamps_keep_every_nanosecond(stamp, power):
    whole, fraction = divmod(abs(stamp), 10**power)
    text = "-" * (stamp < 0) + str(whole) + (f".{fraction:0{power}}" if power else "")
    block = scanner(",", ".", 2, [1], [TimeColumn(0, power)])(f"{text},nan\n\n,\n".encode())
    assert block.stamps[:, 0].tolist() == [stamp, NO_STAMP]
    assert np.isnan(block.values).all()


@compiled
@pytest.mark.parametrize(
    "line",
    [
        "1,2",
        "1,2,3,4",
        "1,2,3x",
        "1,2,3 4",
        "1,2,-",
        "1,2,1e",
        "1,2,n",
        "#1,2,3",
        '"a,1",2',
        "1,2e99,3",
    ],
)
def test_the_scanner_declines_what_it_does_not_understand(line):
    assert scanner(",", ".", 3, [2], [TimeColumn(1)])(f"1,2,3\n{line}\n".encode()) is None


@compiled
@given(stamps, st.lists(st.floats(-1e3, 1e3) | st.just(np.nan), min_size=5, max_size=5))
def test_both_formatters_write_the_same_text(stamp, row):
    arguments = np.array([stamp]), np.array([row]), np.array([0, 1, 4, 9, 12]), ","
    assert bytes(compiled_rows(*arguments)) == plain_rows(*arguments)


def test_a_long_table_survives_the_round_trip_and_names_a_late_fault(tmp_path):
    values = np.random.default_rng(4).normal(size=(50_000, 6)).round(9)
    values[40_000, 3] = 1e30  # too large for the compiled formatter
    imu = ImuSeries(
        1_700_000_000_000_000_001 + np.arange(50_000) * 4_999_999, *np.hsplit(values, 2)
    )
    path = tmp_path / "imu.csv"
    write_imu(path, [imu[:100], imu[100:]])
    read = open_recording(path).imu()
    np.testing.assert_array_equal(read.stamp_ns, imu.stamp_ns)
    np.testing.assert_array_equal(np.hstack([read.gyro, read.accel]), values)
    lines = path.read_text().splitlines(keepends=True)
    lines[45_000] = lines[45_000].replace(",", ",x", 1)
    path.write_text("".join(lines))
    with pytest.raises(InputError, match="line 45001, column gx"):
        open_recording(path).imu()
