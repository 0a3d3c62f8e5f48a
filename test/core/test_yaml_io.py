"""YAML as people save it, and its limits."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.yaml_io import MAX_BYTES, dump_yaml, parse_yaml, read_yaml

CLEAN = "name: Büro\ngyro:\n  x:\n    white: 0.001\n  bias: [1, -2.5]\n"
VALUE = {"name": "Büro", "gyro": {"x": {"white": 0.001}, "bias": [1, -2.5]}}
SAVED = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "code page": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "tabs": CLEAN.replace("  ", "\t").replace(": ", ":\t").encode(),
    "tabs and spaces": CLEAN.replace("    white", "  \twhite").encode(),
    "no-break spaces": CLEAN.replace(" ", "\u00a0").encode(),
    "exponent": CLEAN.replace("0.001", "1e-3").encode(),
    "minus sign": CLEAN.replace("-2", "−2").encode(),
    "opencv": ("%YAML:1.0\n---\n" + CLEAN.replace("gyro:", "gyro: !!opencv-matrix")).encode(),
    "opencv without a start": ("%YAML:1.0\n" + CLEAN).encode(),
    "fenced": f"```yaml\n{CLEAN}```".encode(),
    "empty documents": f"---\n{CLEAN}---\n".encode(),
    "the same line twice": (CLEAN + "name: Büro\n").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_reads_as_a_clean_one(tmp_path, form):
    (tmp_path / "a.yaml").write_bytes(SAVED[form])
    assert read_yaml(tmp_path / "a.yaml") == VALUE


def test_another_code_page_is_refused_except_in_comments(tmp_path):
    (tmp_path / "a.yaml").write_bytes("a: 1  # гироскоп".encode("cp1251"))
    assert read_yaml(tmp_path / "a.yaml") == {"a": 1}
    (tmp_path / "a.yaml").write_bytes("a: гироскоп".encode("cp1251"))
    with pytest.raises(InputError, match=r"line 1: .*save as UTF-8"):
        read_yaml(tmp_path / "a.yaml")


def test_scalars_are_read_as_people_mean_them():
    text = "{a: 010, b: 1:30, c: 2024-01-02, d: '1', e: True, f: off, g: ~, h: -.5E+1, no: 1.}"
    expected = [10, "1:30", "2024-01-02", "1", True, False, None, -5.0, 1.0]
    assert parse_yaml(text, "a") == dict(zip([*"abcdefgh", "no"], expected, strict=True))


def test_aliases_and_merges():
    data = parse_yaml("x: &axis {a: 1, b: 2}\ny: *axis\nz: {b: 3, <<: *axis}", "a")
    assert data["y"] == {"a": 1, "b": 2} and data["z"] == {"a": 1, "b": 3}


def test_tags_build_no_objects():
    assert parse_yaml("!!python/object/apply:builtins.len [[1]]", "a") == [[1]]


def nested_aliases(levels, width):
    lines = [f"k{i + 1}: &k{i + 1} [{', '.join([f'*k{i}'] * width)}]" for i in range(levels)]
    return "\n".join(["k0: &k0 1", *lines])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: the key 'a' comes twice"),
        ("a: 1\n---\na: 2", "line 3: a second document"),
        ("a: [1, 2\nb: 3", "line 2: not valid YAML"),
        ("a:\n    b:\n\tc: 1", "width of a tab"),
        ("a: \x00\x01b", "not text"),
        ("a: &a [*a]", "no complete anchor"),
        ("? [a]\n: 1", "a key must be a name"),
        ("[" * 40, "limit of 32 levels"),
        ("[" * 100_000, "nest"),
        (nested_aliases(40, 1), "limit of 32 levels"),
        (nested_aliases(9, 9), "limit of 100,000 values"),
        (nested_aliases(1, 1001), "limit of 1,000 aliases"),
        ("#\n" * MAX_BYTES, "larger than the limit"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_ambiguous_and_oversized_files_are_refused(tmp_path, text, message):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(InputError, match=rf"a\.yaml: .*{message}"):
        read_yaml(tmp_path / "a.yaml")


TRICKY = (
    "Äóãè",
    "1e3",
    "no",
    "−1",
    "a\tb",
    "a\u00a0b",
    "<<",
    "x\n%YAML:1.0",
    "null",
    " a",
    "a: b #c",
)
TEXT = st.one_of(st.text(), st.sampled_from(TRICKY))
SCALARS = st.one_of(TEXT, st.floats(allow_nan=False), st.integers(), st.booleans(), st.none())


@given(st.dictionaries(TEXT, st.one_of(SCALARS, st.lists(SCALARS, max_size=3)), max_size=4))
def test_what_is_written_reads_back(data):
    assert parse_yaml(dump_yaml(data), "a") == data
