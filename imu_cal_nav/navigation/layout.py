"""The records that the engine's kernels share (core.jit), and the order of the error states.

Errors are truth minus estimate. Times are seconds since the first IMU stamp.
"""

from typing import Any

import numpy as np

Record = Any  # one element of an array of a dtype below

TICK_S = 0.1  # the covariance advances, and aids are fused, once per tick
FIX_ERROR_S = 60.0  # correlation time of the slow part of a fix's error
HISTORY_TICKS = 8  # accelerations kept to predict a delayed measurement
QUIET_TICKS = 10  # the window that rest is judged on
MAX_STATES = 160
MAX_BIAS_STATES = 90

# The 21 states that every filter has. The rest are placed by navigation/model.py.
POSITION, VELOCITY, ATTITUDE, GYRO_BIAS, ACCEL_BIAS, GYRO_SCALE, ACCEL_SCALE = range(0, 21, 3)
CORE_STATES = 21
# Where a block that the filter lacks points: it reads as zero, and writes to it have no effect.
ABSENT = MAX_STATES - 8

FREE, CAR, MULTIROTOR, PLANE = range(4)

AID_NAMES = (
    "gnss_position",
    "gnss_height",
    "gnss_velocity",
    "wheel_speed",
    "heading",
    "imu_orientation",
    "magnetometer",
    "barometer",
    "heading_hint",
    "rest",
    "no_sideslip",
    "rotor_drag",
    "fixed_wing",
)
(
    GNSS_POSITION,
    GNSS_HEIGHT,
    GNSS_VELOCITY,
    WHEEL_SPEED,
    HEADING,
    IMU_ORIENTATION,
    MAGNETOMETER,
    BAROMETER,
    HEADING_HINT,
    REST,
    NO_SIDESLIP,
    ROTOR_DRAG,
    FIXED_WING,
) = range(len(AID_NAMES))

UNUSED, FUSED, REJECTED = range(3)
AIDS = len(AID_NAMES)


def record_type(*fields: tuple[Any, ...]) -> np.dtype:
    """Make a dtype from (name[, type[, shape]]) fields; the type defaults to float."""
    return np.dtype([(*f, "f8") if len(f) == 1 else f for f in fields], align=True)


def floats(name: str, *shape: int) -> tuple[str, str, tuple[int, ...]]:
    return name, "f8", shape


MEASUREMENT = record_type(
    ("aid", "i8"),
    ("stamp_ns", "i8"),  # when it was measured, on the IMU's clock
    ("known_ns", "i8"),  # it may shape the estimates of IMU samples from this stamp on
    ("time",),
    floats("value", 4),  # NaN in a component that is absent
    floats("std", 3),
    ("outcome", "i8"),
    floats("innovation", 3),
    floats("innovation_std", 3),
)

# What the IMU alone says about one tick, in its own axes: gyro first, then accelerometer.
TICK = record_type(
    ("time",),  # at its end
    ("duration",),
    ("gap",),  # time within it that had no samples and was not integrated
    ("longest_step",),
    ("period",),  # of the samples, on average
    ("first_sample", "i8"),
    ("end_sample", "i8"),
    ("temperature",),
    floats("mean", 6),
    floats("vibration", 6),  # variance near the Nyquist frequency
    floats("unrest", 2),  # scatter of the means over the last second, per triad
    floats("level", 3),  # smoothed specific force
    floats("slow_force", 3),
    floats("surge", 3),  # the change of velocity that the force's departures from that add up to
    ("stirred_at",),  # when it last showed a manoeuvre
)

AID_STATUS = record_type(
    ("fused", "i8"),
    ("rejected", "i8"),
    ("streak", "i8"),  # rejections in a row
    ("streak_start",),
    ("last_fused",),
    ("last_tried",),
    ("test_ratio",),  # above 1 is rejected
    floats("innovation", 3),
    floats("innovation_std", 3),
    floats("last_innovation", 3),
    floats("noise", 3),  # what the aid has learnt about its own noise
)

# One heading hypothesis. Its covariance is a separate array, as its size varies.
FILTER = record_type(
    ("hypotheses", "i8"),  # how many are in use; kept by the first, which is the likeliest
    ("log_weight",),
    ("lineage", "i8"),  # changes when the filter is replaced rather than updated
    ("time",),  # of the last tick
    # The IMU's own motion.
    floats("place", 3),  # latitude, longitude, height
    floats("velocity_n", 3),
    floats("quat_ns", 4),
    floats("quat_bs", 4),
    floats("rate_s", 3),
    floats("force_s", 3),
    floats("force_n", 3),
    floats("force_bend_n", 3),
    # Fixed for the length of a tick.
    floats("bias", 6),
    floats("gain", 6, 3),
    floats("per_metre", 3),  # latitude and longitude per metre, and sin(latitude)
    floats("earth_rate_n", 3),
    floats("gravity_n", 3),
    # Sums over the running tick, and from its end their means.
    floats("mean_quat_ns", 4),
    floats("mean_velocity_n", 3),
    floats("mean_force_n", 3),
    floats("mean_rate_s", 3),
    floats("mean_force_s", 3),
    floats("past_accel_n", HISTORY_TICKS, 3),  # newest first
    floats("past_duration", HISTORY_TICKS),
    floats("smooth_accel_n", 3),  # over about half a second
    ("accel_noise",),  # standard deviation of one tick's mean, at most
    # Every state past the attitude, and the corrections found in this tick.
    floats("state", MAX_STATES),
    floats("correction", MAX_STATES),
    floats("pending_variance", MAX_STATES),  # added by the next prediction
    floats("velocity_step_n", 3),  # the last correction, once velocity is roughly known
    # The measurement being fused: up to three rows.
    floats("jacobian", 3, MAX_STATES),
    floats("residual", 3),
    floats("variance", 3),
    ("slack",),  # variance that widens the gate but not the weight
    floats("spread", MAX_STATES),  # P·hᵀ
    ("aids", AID_STATUS, (AIDS,)),
    # Alignment and recovery.
    ("aligned", "?"),
    ("mounting", "i8"),  # quarter turns from the first guess
    ("calm", "?"),  # nothing that the IMU has shown of late could tell one heading from another
    ("proven", "?"),  # it has been aligned through a manoeuvre
    ("velocity_known", "?"),
    ("start_yaw",),  # the yaw at the start that would have led to the present one
    ("reverse_penalty",),
    ("resets", "i8"),
    ("doubt",),  # rises with each reset that velocity was to blame for, and fades
    floats("first_rejected_n", 3),
    floats("fix_error_std", 3),  # of the slowly varying part of a fix's error
    floats("next_fix_error_std", 3),
    ("misfit",),  # how far, in stated variances, the fixes have lately been to one side
    ("last_fix_time",),
    ("fix_frozen", "?"),
    floats("white_share", 3),  # of the variance that fixes state
    floats("fix_wander", 3),  # how many times its variance exceeds what the fixes say
    # Process noise that the corrections call for, in the order of the states from velocity on.
    floats("noise_boost", 4),
    ("learnt_s",),
    floats("lasting_excess", 4),
    floats("drift", 12),
    floats("expected_drift", 12),
    # Rest and flight.
    ("at_rest", "?"),
    ("cruising", "?"),
    ("quiet_s",),
    ("crabbing_s",),
    ("rest_wander",),
    ("rest_height",),
    ("airborne", "?"),
    ("wheel_speed",),
    ("slow_wheel_speed",),
    ("barometer_origin",),
    # For the output.
    ("mode", "i8"),
    ("heading_variance",),  # of all hypotheses together
    floats("position_scatter", 3, 3),  # of the other hypotheses about this one
    floats("output_covariance", 27),
)

# The sensor's noise at one temperature.
NOISE = record_type(
    ("temperature",),
    floats("white", 6),  # spectral densities
    floats("walk", 6),
    floats("quantisation", 6),  # variance
    floats("transition", MAX_BIAS_STATES, MAX_BIAS_STATES),  # of the bias states over a tick
    floats("driving", MAX_BIAS_STATES, MAX_BIAS_STATES),
)

OPTIONAL_BLOCKS = (
    "bias_process",
    "gyro_coupling",
    "accel_coupling",
    "gravity",
    "lever_arm",
    "delay",
    "fix_error",
    "travel_axis",
    "pivot",
    "compliance",
    "wind",
    "drag",
    "wing",
    "airspeed",
    "wheel_scale",
    "declination",
    "magnetic",
    "barometer",
)

# Constants of one run.
MODEL = record_type(
    ("size", "i8"),
    ("vehicle", "i8"),
    *((f"at_{block}", "i8") for block in OPTIONAL_BLOCKS),
    ("bias_states", "i8"),
    ("bias_axis", "i8", (MAX_BIAS_STATES,)),
    floats("bias_weight", MAX_BIAS_STATES),
    floats("initial_state", MAX_STATES),
    floats("walk", MAX_STATES),  # spectral density that drives each state
    floats("decay_rate", MAX_STATES),
    floats("quat_bs", 4),
    ("mounting_known", "?"),
    floats("imu_position_b", 3),
    floats("lever_arm_b", 3),
    ("output_follows_antenna", "?"),
    ("use_motion_model", "?"),
    ("use_rest_updates", "?"),
    ("adapt_noise", "?"),
    ("gate",),
    ("start_tilt_std",),
    floats("start_level", 3),  # this and the yaw are NaN unless hindsight has found them
    ("start_yaw",),
    ("start_yaw_std",),
    ("max_latency",),
    ("accept_unknown_status", "?"),
    ("enabled", "i8", (AIDS,)),
    ("delay_ns", "i8", (AIDS,)),
    floats("default_std", AIDS),
    floats("least_std", AIDS),
    floats("start_noise", AIDS),
    ("set_delay",),  # the part of gnss_delay by which fixes are late
    ("heading_offset",),
    floats("white_scale", 2),
    floats("walk_scale", 2),
    floats("vibration_share", 2),
    ("motion_noise_scale",),
    ("urgency",),  # of raising the white noise
)
