# An IMU on the bench. Copy this file and give it to bench.launch.py as params_file.
# docs/reference.md lists every parameter. /**/ makes a section apply in any namespace.

# port:=/dev/ttyUSB0 on the launch line starts the bridge too. For more than its port:
# /**/bridge:
#   ros__parameters:
#     port: /dev/ttyUSB0
#     baud: 115200

/**/correction:
  ros__parameters:
    profile: ""  # after calibrating, set this parameter or call correction/reload

/**/bias_estimator:
  ros__parameters:
    rest_time: 1.0  # s of steadiness that count as rest
    # latitude_deg: 48.1  # for local gravity and the Earth's rotation

/**/allan_recorder:
  ros__parameters:
    autostart: false   # call allan_recorder/start once the IMU is warm and undisturbed
    duration: 21600.0  # s; the analysis then runs by itself
    output: allan.imulog
