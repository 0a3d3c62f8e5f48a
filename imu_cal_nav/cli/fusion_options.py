"""The options that choose how a recording is fused."""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING

from imu_cal_nav.navigation.settings import VEHICLES, FusionSettings

if TYPE_CHECKING:
    from imu_cal_nav.profile.model import Profile


def add_fusion_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --vehicle, --profile and --params."""
    parser.add_argument(
        "--vehicle",
        choices=VEHICLES,
        help="car is any wheeled vehicle that does not slide sideways (default: free)",
    )
    parser.add_argument("--profile", metavar="FILE", help="the IMU's calibration and noise")
    parser.add_argument("--params", metavar="FILE", help="the fusion node's parameter file")


def fusion_inputs(args: argparse.Namespace) -> tuple[FusionSettings, "Profile | None"]:
    """Read the settings and the profile. Options win over the parameter file."""
    from imu_cal_nav.nodes.fusion.settings import FusionNodeSettings

    settings = FusionNodeSettings()
    if args.params:
        from imu_cal_nav.core.params_file import read_node_settings

        settings = read_node_settings(args.params, "fusion", FusionNodeSettings)
    if args.vehicle:
        settings = replace(settings, vehicle=args.vehicle)
    if not (path := args.profile or settings.profile):
        return settings, None
    from imu_cal_nav.profile.file import load_profile

    return settings, load_profile(path)
