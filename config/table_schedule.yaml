# The rate-table tests of Unsal and Demirbas: 27 static positions, then 60 rates.
# For: imu-cal-nav calibrate table.csv --schedule table_schedule.yaml -o imu.yaml
# Hold each step for 30 s. Rests and slews between steps need no entry.
version: 1
steps:
  # Each axis goes from up to down in steps of 22.5 degrees.
  - {up: +x, tilt_towards: +y, tilt_deg: &tilts [0, 22.5, 45, 67.5, 90, 112.5, 135, 157.5, 180]}
  - {up: +y, tilt_towards: +z, tilt_deg: *tilts}
  - {up: +z, tilt_towards: +x, tilt_deg: *tilts}
  # Each axis up, spinning counter-clockwise as seen from above when positive.
  # The sign alternates so that a drifting bias cancels.
  - up: +x
    rate_deg: &rates [20, -20, 40, -40, 60, -60, 80, -80, 100, -100,
                      120, -120, 140, -140, 160, -160, 180, -180, 200, -200]
  - {up: +y, rate_deg: *rates}
  - {up: +z, rate_deg: *rates}
