"""The imu-cal-nav command, one file per subcommand."""
