"""Read a magnetometer, which needs neither an IMU beside it nor a time."""

import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import (
    MagneticSeries,
    Recording,
    concatenate,
)
from imu_cal_nav.recordings.assembly import assemble, runs
from imu_cal_nav.recordings.dialects.magneto import FieldRequest, as_written
from imu_cal_nav.recordings.formats import rereadable
from imu_cal_nav.recordings.options import ReadOptions
from imu_cal_nav.recordings.reader import open_sources
from imu_cal_nav.recordings.source import Request, Source
from imu_cal_nav.recordings.tables.clock import NoTimeError
from imu_cal_nav.recordings.topics import with_one_aid


@dataclass(frozen=True, eq=False)
class MagneticRun:
    """One run's field, and its IMU. Either may be absent."""

    field: MagneticSeries | None
    imu: Recording | None


def open_magnetic(
    paths: Sequence[str | Path],
    options: ReadOptions,
    untimed_rate: float,
    to_calibrate: bool = False,
) -> tuple[list[MagneticRun], list[str]]:
    """Return the runs and the notes. Columns of the field without a unit keep their numbers.

    Rows without a time are taken at `untimed_rate`. `to_calibrate`, the IMU needs no time either,
    and the files may be of several runs.
    """
    files = [rereadable(Path(path)) for path in paths]
    options = with_one_aid(options, "magnetic")
    if options.columns:
        columns = re.sub("[^,;]+", lambda name: as_written(name[0]), options.columns)
        options = replace(options, columns=columns)
    one_file = len(files) == 1 and files[0].is_file() and not zipfile.is_zipfile(files[0])
    request = FieldRequest(options, one_file=one_file)
    try:
        sources = open_sources(files, request)
    except NoTimeError:
        request = FieldRequest(replace(options, rate=untimed_rate), one_file=one_file)
        sources = open_sources(files, request)
        if any(source.imu for source in sources) and not to_calibrate:
            raise
        request.note(f"the rows have no time and are taken as {untimed_rate:g} a second")
    groups = runs(sources) if to_calibrate else [sources]
    return [_run(group, request) for group in groups], request.notes


def _run(sources: list[Source], request: Request) -> MagneticRun:
    has_imu = any(next(stream.chunks(), None) for source in sources for stream in source.imu)
    parts = [field for source in sources if (field := source.aids.get("magnetic_field"))]
    if not (has_imu or parts):
        raise InputError(
            f"{sources[0].name}: no magnetic field in it; name mx,my,mz with --columns"
        )
    if not has_imu:
        return MagneticRun(concatenate(parts), None)
    recording = assemble(sources, request, one_triad=bool(parts))
    return MagneticRun(recording.magnetic_field, recording)
