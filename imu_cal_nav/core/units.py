"""The sizes of other units in SI. This module imports nothing heavy, so that --help is quick."""

import math

DEGREE = math.pi / 180  # rad
STANDARD_GRAVITY = 9.80665  # m/s², the unit g. Kernels take it from geometry.wgs84
FOOT = 0.3048  # m
KNOT = 1852 / 3600  # m/s
GAUSS, MICROTESLA = 1e-4, 1e-6  # T
