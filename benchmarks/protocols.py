"""How fast each protocol decodes, from bytes to stamped samples: python -m benchmarks.protocols."""

import argparse
import time
from collections.abc import Sequence

from benchmarks import device_frames
from imu_cal_nav.protocols.decoder import Decoder
from imu_cal_nav.protocols.samples import Sampler
from imu_cal_nav.protocols.settings import DeviceSettings
from imu_cal_nav.protocols.stamps import Stamper

TARGET = 20_000  # frames a second
_READ_SIZE = 4096


def measure(form: str, count: int) -> tuple[int, int, float]:
    """Return the frames and samples of a stream, and the CPU seconds that they took."""
    data = device_frames.stream(form, count)
    columns = device_frames.TEXT_COLUMNS if form == "text" else None
    settings = DeviceSettings(protocol=form.split()[0], columns=columns, rate=100)
    decoder, sampler, stamper = Decoder(settings), Sampler(settings), Stamper(rate=100)
    ns_per_byte = count * device_frames.PERIOD_MS * 1e6 / len(data)
    began = time.process_time()
    for start in range(0, len(data), _READ_SIZE):
        arrival_ns = round((start + _READ_SIZE) * ns_per_byte)
        readings = decoder.feed(data[start : start + _READ_SIZE], arrival_ns)
        stamper.stamp([sampler.prepare(reading) for reading in readings], sampler.has_own_clock)
    return decoder.counts()["frames"], sampler.counts["samples"], time.process_time() - began


def main(argv: Sequence[str] | None = None) -> None:
    """Print a table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=20_000, help="for each protocol")
    count = parser.parse_args(argv).samples
    print(f"| Protocol | Frames/s | Samples/s | At least {TARGET:,} frames/s |\n|---|--:|--:|---|")
    for form in device_frames.SAMPLE_AT:
        frames, samples, seconds = measure(form, count)
        if samples != count:
            raise SystemExit(f"{form}: decoded {samples} of {count} samples")
        met = "yes" if frames / seconds >= TARGET else "no"
        print(f"| {form} | {frames / seconds:,.0f} | {samples / seconds:,.0f} | {met} |")


if __name__ == "__main__":
    main()
