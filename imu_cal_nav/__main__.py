"""Lets `python -m imu_cal_nav` stand in for the imu-cal-nav command."""

from imu_cal_nav.cli.main import main

raise SystemExit(main())
