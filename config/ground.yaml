# A wheeled robot under Nav2. Copy this file and give it to ground.launch.py as params_file.
# `imu-cal-nav run`, `fuse`, `evaluate` and `tune` read the same file with --params.
# docs/reference.md lists every parameter. /**/ makes a section apply in any namespace.

# To read the IMU with this package rather than with its own driver:
# /**/bridge:
#   ros__parameters:
#     port: /dev/ttyUSB0
#     baud: 115200

/**/correction:
  ros__parameters:
    profile: ""  # from `imu-cal-nav calibrate`; empty passes samples through

/**/fusion:
  ros__parameters:
    vehicle: car  # any wheeled vehicle that does not slide sideways; omnidirectional: omni
    profile: ""   # the same file, for the noise model from `imu-cal-nav allan`

    # These three come from /tf_static unless they are set here.
    # imu_rpy_deg: [0.0, 0.0, 0.0]
    # imu_position: [0.0, 0.0, 0.0]
    # antenna_position: [0.0, 0.0, 0.5]

    base_link_frame: base_link  # the root of your URDF; for some that is base_footprint
    tf_mode: auto  # map → odom → base_link, or map → odom if your base publishes the rest
    planar: true   # costmaps want the robot at height zero

    # To keep what is learnt, and the heading, across restarts:
    # state_file: ~/.ros/fusion_state.json

    # To add the transform map → utm:
    # utm_frame: utm

    # Without a datum the first fix is the map's origin. Fix it to reuse a map or waypoints.
    # datum: [48.137154, 11.576124, 0.0]  # latitude, longitude, yaw of the x axis from east
    # datum_altitude: 565.0
