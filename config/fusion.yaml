# The fusion node alone, with its commonest parameters at their defaults:
#   ros2 run imu_cal_nav fusion --ros-args --params-file fusion.yaml
# docs/reference.md lists them all. /**/ makes a section apply in any namespace.

/**/fusion:
  ros__parameters:
    vehicle: free  # car, multirotor and plane add a motion model, and drift far less without GNSS
    profile: ""    # imu.yaml, for the noise model; empty assumes a typical MEMS IMU

    # In base_link (x forward, y left, z up). They come from /tf_static unless set here.
    # imu_rpy_deg: [180.0, 0.0, 0.0]  # this one is upside down
    # imu_position: [0.0, 0.0, 0.0]
    # antenna_position: [0.0, 0.0, 0.5]

    gnss_delay: 0.0         # s by which fixes are stamped late; what is left is estimated
    gnss_default_std: 2.5   # m, for fixes without a covariance
    accept_unknown_status: false  # true for a driver that never sets the status

    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    tf_mode: auto     # full, map_to_odom, odom or none
    output_rate: 0.0  # Hz; 0 is one estimate for each IMU sample
