import bz2
import gzip
import lzma

import pytest

from imu_cal_nav.core import text
from imu_cal_nav.core.errors import InputError

TEXT = "name: 20 °C\nrate: 5\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_and_line_ending_gives_the_same_text(tmp_path, encoding, newline):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert text.read_text(tmp_path / "a", 100) == TEXT


@pytest.mark.parametrize("library", [gzip, bz2, lzma])
def test_compression_is_told_by_content(tmp_path, library):
    (tmp_path / "a").write_bytes(library.compress(TEXT.encode("utf-16")))
    assert text.read_text(tmp_path / "a", 100) == TEXT


def test_one_stray_byte_does_not_garble_the_rest():
    assert text.decode("°/s ".encode() + b"\xe9") == "°/s é"


def test_a_line_ending_split_between_blocks_counts_once(tmp_path):
    (tmp_path / "a").write_bytes(b"x" * (text.BLOCK_BYTES - 1) + b"\r\ny\r\n")
    assert b"".join(text.line_blocks(tmp_path / "a", [])).endswith(b"x\ny\n")


def test_zeros_left_by_a_power_loss_are_dropped(tmp_path):
    (tmp_path / "a").write_bytes(TEXT.encode() * 50 + bytes(3 * text.BLOCK_BYTES))
    assert text.read_text(tmp_path / "a", 10_000) == TEXT * 50


def test_limits_stop_an_archive_that_unpacks_to_much_more(tmp_path):
    (tmp_path / "line").write_bytes(gzip.compress(b"1" * 4 * text.MAX_LINE_BYTES))
    with pytest.raises(InputError, match="line is longer than the limit"):
        list(text.line_blocks(tmp_path / "line", []))
    (tmp_path / "file").write_bytes(gzip.compress(b"1\n" * 10_000))
    with pytest.raises(InputError, match="limit of 1,000 bytes"):
        text.read_text(tmp_path / "file", 1000)
