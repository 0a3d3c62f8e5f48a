"""What the engine leaves of each tick for the smoother, of the hypothesis that is output."""

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import put_vector, vector_at
from imu_cal_nav.navigation.inertial.matrices import copy_matrix, copy_symmetric
from imu_cal_nav.navigation.inertial.prediction import CARRIED, OUTPUT_SLOPES, PRIOR
from imu_cal_nav.navigation.inertial.states import MAX_STATES, NAVIGATION_STATES
from imu_cal_nav.navigation.records import Record, floats, record_type

TRAIL = record_type(
    ("row", "i8"),  # of the estimates, at which the tick ended
    ("segment", "i8"),  # nothing is smoothed across a change of this or the next
    ("breaks", "i8"),
    ("settling", "?"),  # the filter starts anew in the next tick
    ("aligned", "?"),
    ("aided", "?"),
    ("delay",),
    floats("motion", NAVIGATION_STATES),  # the rates of position, velocity and attitude
    floats("correction", MAX_STATES),
    # The smoother's findings.
    floats("error", MAX_STATES),
    ("delay_std",),
)

# A tick's matrices are the first planes of the scratch array, and then this one.
POSTERIOR = OUTPUT_SLOPES + 1
TRAIL_PLANES = POSTERIOR + 1


@subkernel
def note_tick(
    tick: Record, matrices: Floats, member: Record, cov: Floats, layout: Record, work: Floats
) -> None:
    """Fill in what a hypothesis and the scratch array hold at the end of a tick."""
    ins, standing = member["ins"], member["standing"]
    tick["segment"], tick["breaks"] = standing["segment"], standing["breaks"]
    tick["aided"], tick["delay"] = member["scene"]["aided"], ins["state"][layout["at_delay"]]
    put_vector(tick["motion"], 0, vector_at(ins["velocity_n"], 0))
    put_vector(tick["motion"], 3, vector_at(ins["past_accel_n"][0], 0))
    put_vector(tick["motion"], 6, vector_at(ins["past_rate_n"][0], 0))
    for state in range(len(cov)):
        tick["correction"][state], tick["error"][state] = member["errors"]["correction"][state], 0.0
    copy_matrix(matrices[CARRIED], work[CARRIED])
    copy_symmetric(matrices[PRIOR], work[PRIOR])
    copy_matrix(
        matrices[OUTPUT_SLOPES, :NAVIGATION_STATES], work[OUTPUT_SLOPES, :NAVIGATION_STATES]
    )
    copy_matrix(matrices[POSTERIOR], cov)
