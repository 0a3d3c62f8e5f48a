"""The names of the numbers on a line such as `ax: 0.1 ay: 0.2` or `Gyro (dps): 1, 2, 3`."""

import functools
import re

from imu_cal_nav.recordings import units

_NUMBER = re.compile(
    r"(?<![\w.^/])([-+−]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|nan\b|-?inf\b|ovf\b)(?![\d:])"
)
_BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]")
_PUNCTUATION = re.compile(r"""[\s,;|:="'{}()\[\]<>]+""")
_AXES = re.compile(r"(?i)\bx\W*y\W*z\b")
_QUANTITIES = ("gyro", "accel", "magnetic", "temperature", "time")
_NO_VALUE = ("nan", "inf", "-inf", "ovf")  # as Arduino's print shows a failed reading


def labelled(line: str) -> dict[str, str]:
    """Return a line's numbers by name; nothing for a line without labels."""
    parts = _NUMBER.split(line.strip())
    values = ("" if text in _NO_VALUE else text for text in parts[1::2])
    return {
        name: text for name, text in zip(_names(tuple(parts[::2])), values, strict=True) if name
    }


def _is_unit(word: str) -> bool:
    return any(units.factor(quantity, word) is not None for quantity in _QUANTITIES)


def _parted(text: str, after_number: bool) -> tuple[str, str, str]:
    """Split what stands between numbers: the unit of the last, and the next label with its unit."""
    own = next((unit for unit in _BRACKETS.findall(text) if _is_unit(unit)), "")
    words = _PUNCTUATION.sub(" ", _AXES.sub("", _BRACKETS.sub(" ", text))).split()
    has_label = ":" in text or "=" in text
    if not has_label:
        return next(filter(_is_unit, [*words[:1], own]), ""), "", ""
    # Two single letters, as in `g x:`, are a label, although g is a unit too.
    is_worded = len(words) > 1 and len(words[0]) + len(words[1]) > 2
    if after_number and is_worded and _is_unit(words[0]):
        return words[0], " ".join(words[1:]), own
    return "", " ".join(words), own


@functools.lru_cache(maxsize=256)
def _names(between: tuple[str, ...]) -> list[str]:
    """Name each number from the text around the numbers, which is the same on line after line."""
    parts = [_parted(text, index > 0) for index, text in enumerate(between)]
    starts = [index for index, (_, label, _) in enumerate(parts[:-1]) if label]
    names, sensor, sensor_unit = [""] * (len(between) - 1), "", ""
    for start, end in zip(starts, [*starts[1:], len(names)], strict=False):
        _, label, unit = parts[start]
        if label.lower() in ("x", "y", "z"):  # the sensor was named before the first axis
            label, unit = f"{sensor} {label}".strip(), unit or sensor_unit
        sensor, sensor_unit = re.sub(r"(?i)[ _.]?[xyz]$", "", label), unit
        triads = label.split("/")  # I2Cdev prints a/g: and six numbers
        if end - start == 3 * len(triads):
            found = [f"{triad} {axis}" for triad in triads for axis in "xyz"]
        else:
            found = [label]
        for index, name in enumerate(found, start):
            written = parts[index + 1][0] or unit
            names[index] = f"{name} [{written}]" if written else name
    if starts and starts[0] == 1:
        names[0] = "time"
    return _with_shared_units(names)


def _with_shared_units(names: list[str]) -> list[str]:
    """A unit after z holds for x and y too."""
    for index, name in enumerate(names[2:], 2):
        if match := re.fullmatch(r"(?i).*z( \[.*\])", name):
            for before in (index - 2, index - 1):
                names[before] += match[1] if re.fullmatch(r"(?i).*[xy]", names[before]) else ""
    return names
