"""One whole filter of the bank, as the records (core.jit) of its owners.

Its covariance is a separate array, as that varies in size.
"""

from imu_cal_nav.navigation.aids.dispatch import MAX_SOURCES, OWN_RECORDS
from imu_cal_nav.navigation.inertial.adaptation import ADAPTATION
from imu_cal_nav.navigation.inertial.kalman import ERRORS
from imu_cal_nav.navigation.inertial.mechanisation import INERTIAL
from imu_cal_nav.navigation.integrity.bank import STANDING
from imu_cal_nav.navigation.integrity.gating import STATUS
from imu_cal_nav.navigation.integrity.heading_check import HEADING_CHECK
from imu_cal_nav.navigation.integrity.health import HEALTH
from imu_cal_nav.navigation.integrity.receiver_check import RECEIVER_CHECK
from imu_cal_nav.navigation.integrity.scene import SCENE
from imu_cal_nav.navigation.integrity.source_noise import SOURCE_NOISE
from imu_cal_nav.navigation.records import record_type

SOURCE = record_type(("status", STATUS), ("health", HEALTH), ("noise", SOURCE_NOISE))

HYPOTHESIS = record_type(
    ("ins", INERTIAL),
    ("errors", ERRORS),
    ("adaptation", ADAPTATION),
    ("scene", SCENE),
    ("receiver", RECEIVER_CHECK),
    ("heading_check", HEADING_CHECK),
    ("standing", STANDING),
    ("sources", SOURCE, (MAX_SOURCES,)),
    ("own", OWN_RECORDS),
)
