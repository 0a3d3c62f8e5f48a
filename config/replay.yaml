# A recording under simulated time. The vehicle's own file serves as params_file just as well.
# docs/reference.md lists every parameter. /**/ makes a section apply in any namespace.

/**/correction:
  ros__parameters:
    profile: ""  # or profile:=imu.yaml on the launch line

/**/fusion:
  ros__parameters:
    vehicle: free  # or vehicle:=car, multirotor or plane on the launch line

    # `ros2 bag play` also repeats a recorded /tf. auto then builds on its odom → base_link.
    # If the bag holds map → odom too, set none, or leave /tf out of the playback.
    tf_mode: auto
