"""imu-cal-nav demo"""

import argparse
import sys

from imu_cal_nav.cli.output import add_json_argument, print_json, printable
from imu_cal_nav.cli.trial_options import add_seed_argument
from imu_cal_nav.core.files import check_outputs
from imu_cal_nav.evaluation.reports.plots import check_plot_name, save_plot

EXAMPLE = "imu-cal-nav demo -o demo.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument(
        "-o", "--output", default="demo.png", help="the plot: PNG, SVG or PDF (default: demo.png)"
    )
    add_seed_argument(parser)
    add_json_argument(parser)


def run(args: argparse.Namespace) -> int:
    """Simulate, fuse, print and plot."""
    from imu_cal_nav.evaluation.demo import DURATION_S, run_demo

    check_plot_name(args.output)
    check_outputs([args.output], [])
    print(
        f"Fusing a simulated {DURATION_S:.0f} s drive. The first run also compiles the filter, "
        "which takes up to a minute.",
        file=sys.stderr,
    )
    demo = run_demo(args.seed)
    save_plot(args.output, demo.figure())
    result = demo.summary()
    if args.json:
        print_json({**result, "plot": args.output})
        return 0
    car, free = result["car"], result["free"]
    print(
        "Horizontal error against the truth, for a car with a consumer IMU:\n"
        f"  with GNSS: {car['with_gnss_rms_m']:.2f} m RMS\n"
        f"  after {result['outage_s']:.0f} s and {result['distance_m']:.0f} m without it: "
        f"{car['after_outage_m']:.1f} m (the filter expects {car['claimed_m']:.1f} m)\n"
        f"  the same with no vehicle model: {free['after_outage_m']:.1f} m\n"
        f"Wrote {printable(args.output)}"
    )
    return 0
