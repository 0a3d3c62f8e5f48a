# An air vehicle with mavros or PX4's topics. Give a copy to air.launch.py as params_file.
# docs/reference.md lists every parameter. /**/ makes a section apply in any namespace.

/**/correction:
  ros__parameters:
    profile: ""  # an autopilot has calibrated its IMU already

/**/fusion:
  ros__parameters:
    vehicle: multirotor  # or plane; free for anything else, such as a VTOL

    # mavros labels the IMU and the fix base_link, so /tf_static cannot tell where the antenna is.
    # Not set, the lever arm is estimated.
    # antenna_position: [0.0, 0.0, 0.15]

    # mavros stamps a fix about when it arrives. `imu-cal-nav doctor` measures the delay.
    gnss_delay: 0.0

    use_barometer: true
    use_magnetometer: false  # gives a heading before take-off, if the motors leave it undisturbed
    # declination_deg: 3.5

    tf_mode: auto  # set none if mavros's own local_position.tf.send is on
