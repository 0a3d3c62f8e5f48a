"""One tick of the whole bank: predict, fuse, correct, and start or realign where needed."""

import math

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import norm, put_vector, vector_at
from imu_cal_nav.navigation.aids.antenna import MAX_DELAY_S
from imu_cal_nav.navigation.aids.barometer import fuse_barometer
from imu_cal_nav.navigation.aids.gnss_position import fuse_fix, note_fix_quality
from imu_cal_nav.navigation.aids.gnss_velocity import fuse_gnss_velocity
from imu_cal_nav.navigation.aids.heading import fuse_heading
from imu_cal_nav.navigation.aids.magnetometer import fuse_magnetometer
from imu_cal_nav.navigation.aids.motion_model import fuse_motion_model
from imu_cal_nav.navigation.aids.rest import fuse_rest
from imu_cal_nav.navigation.aids.wheel_speed import fuse_wheel_speed
from imu_cal_nav.navigation.estimate import describe_uncertainty
from imu_cal_nav.navigation.inertial.adaptation import learn_process_noise
from imu_cal_nav.navigation.inertial.mechanisation import close_tick, open_tick
from imu_cal_nav.navigation.inertial.prediction import PRIOR, feed_back, predict
from imu_cal_nav.navigation.inertial.start import likely_mounting, start_filter
from imu_cal_nav.navigation.integrity.alignment import YAW, spread, weigh
from imu_cal_nav.navigation.layout import (
    BAROMETER,
    CAR,
    FUSED,
    GNSS_HEIGHT,
    GNSS_POSITION,
    GNSS_VELOCITY,
    MAGNETOMETER,
    REJECTED,
    TICK_S,
    VELOCITY,
    WHEEL_SPEED,
    Record,
)
from imu_cal_nav.navigation.memory import MOUNTINGS, NOW, Memory
from imu_cal_nav.navigation.timing.admission import OLDEST_START_S

SETTLE_TICKS = 5  # the filter starts anew in each, as the average of gravity improves
_LOST_YAW_STD = math.radians(40.0)
_CALM_S = 10.0
_DOUBT_LIMIT = 2.5
_DOUBT_FADE_S = 60.0
_MOVING = 0.5  # m/s: a fix that repeats the last at this speed is stale


@kernel
def run_tick(memory: Memory, number: int) -> None:
    """Bring the present bank, whose samples are integrated, through the end of a tick."""
    model, tick = memory.model[0], memory.ticks[number % len(memory.ticks)]
    navs, covs, best = memory.navs[NOW], memory.covs[NOW], memory.navs[NOW, 0]
    noise = _noise_at(memory.noise, tick["temperature"])
    opened = memory.ticks[(number - 1) % len(memory.ticks)]["time"]
    first, end = _between(memory, tick["time"] - TICK_S if tick["gap"] else opened, tick["time"])
    due = memory.queue[first:end]

    if best["hypotheses"] and not math.isfinite(best["place"][0] + best["heading_variance"]):
        best["hypotheses"], best["doubt"] = 0, math.inf
    settling = number <= SETTLE_TICKS
    if settling and not math.isnan(model["start_level"][0]):
        put_vector(tick["level"], 0, vector_at(model["start_level"], 0))
        settling = False
    elif not settling:
        model["start_level"][0] = math.nan
    starting = best["hypotheses"] == 0 or settling or best["doubt"] > _DOUBT_LIMIT
    first, _ = _between(memory, tick["time"] - OLDEST_START_S - SETTLE_TICKS * TICK_S, tick["time"])
    recent = memory.queue[first:end]
    fix = _last_fix(recent) if starting else -1
    if fix >= 0:
        sample = memory.samples[(tick["end_sample"] - 1) % len(memory.samples)]
        due = recent[fix:]
        _start(navs, covs, model, memory.start_cov, tick, sample, due[0])
    if best["hypotheses"] == 0:
        return
    # A rolling vehicle shows its heading by its track alone.
    speed = math.hypot(best["velocity_n"][0], best["velocity_n"][1]) * (model["vehicle"] == CAR)
    calm = (
        tick["time"] - tick["stirred_at"] > _CALM_S and max(speed, abs(best["wheel_speed"])) < 0.2
    )
    # The likeliest goes last, so that the log and the scratch planes hold its figures.
    for index in range(best["hypotheses"] - 1, -1, -1):
        nav, cov = navs[index], covs[index]
        nav["calm"] = calm
        nav["proven"] |= nav["aligned"] and tick["time"] - tick["stirred_at"] < _CALM_S
        if fix < 0:
            close_tick(nav, tick)
            for item in due:
                if item["aid"] == GNSS_POSITION:
                    note_fix_quality(nav, item)
            predict(nav, cov, model, noise, tick, memory.work)
        for item in due:
            _fuse_measurement(nav, cov, model, item)
        if fix < 0:
            _fuse_assumptions(nav, cov, model, noise, tick)
            if model["adapt_noise"]:
                learn_process_noise(nav, cov, memory.work[PRIOR], model)
        _correct(nav, cov, model)
    if covs[0, YAW, YAW] > _LOST_YAW_STD**2 and _last_fix(due) >= 0:
        spread(navs, covs, 1)
    for index in range(best["hypotheses"]):
        open_tick(navs[index], model)
    weigh(navs, covs, model)
    describe_uncertainty(best, covs[0], model, memory.work)


@kernel
def _between(memory: Memory, after: float, until: float) -> tuple[int, int]:
    """Return the part of the queue that falls in a span of time."""
    queue, end = memory.queue, memory.stream[0]["queued"]
    while end and queue[end - 1]["time"] > until:
        end -= 1
    first = end
    while first and queue[first - 1]["time"] > after:
        first -= 1
    return first, end


@kernel
def _last_fix(items: Record) -> int:
    for index in range(len(items) - 1, -1, -1):
        if items[index]["aid"] == GNSS_POSITION:
            return index
    return -1


@kernel
def _noise_at(tables: Record, temperature: float) -> Record:
    nearest, distance = 0, math.inf
    for index in range(len(tables)):
        if abs(tables[index]["temperature"] - temperature) < distance:
            nearest, distance = index, abs(tables[index]["temperature"] - temperature)
    return tables[nearest]


@kernel
def _start(
    navs: Record,
    covs: Floats,
    model: Record,
    start_cov: Floats,
    tick: Record,
    sample: Floats,
    fix: Record,
) -> None:
    failed = navs[0]["doubt"] > _DOUBT_LIMIT
    start_filter(navs, covs, model, start_cov, tick, sample, fix)
    navs[0]["resets"] += failed
    navs[0]["doubt"] = 1.0 if failed else 0.0
    if math.isnan(model["start_yaw"]):
        # Only wheels say which way is forward, and only an IMU that is not upright is suspect.
        suspect = failed or norm(likely_mounting(vector_at(tick["level"], 0))) > 0
        guess = suspect and model["vehicle"] == CAR and not model["mounting_known"]
        spread(navs, covs, MOUNTINGS if guess else 1)
    model["start_yaw"] = math.nan  # hindsight holds for one start


@kernel
def _fuse_measurement(nav: Record, cov: Floats, model: Record, item: Record) -> None:
    aid = item["aid"]
    status = nav["aids"][aid]
    fused, rejected = status["fused"], status["rejected"]
    if aid == GNSS_POSITION:
        speed = math.hypot(nav["velocity_n"][0], nav["velocity_n"][1]) * nav["velocity_known"]
        nav["fix_frozen"] = item["value"][3] > 0 and (nav["fix_frozen"] or speed > _MOVING)
        if not nav["fix_frozen"]:
            fuse_fix(nav, cov, model, item)
    elif aid == GNSS_VELOCITY:
        fuse_gnss_velocity(nav, cov, model, item)
    elif aid == WHEEL_SPEED:
        fuse_wheel_speed(nav, cov, model, item)
    elif aid == MAGNETOMETER:
        fuse_magnetometer(nav, cov, model, item)
    elif aid == BAROMETER:
        fuse_barometer(nav, cov, model, item)
    else:
        fuse_heading(nav, cov, model, item)
    if status["fused"] > fused or status["rejected"] > rejected:
        item["outcome"] = FUSED if status["fused"] > fused else REJECTED
        put_vector(item["innovation"], 0, vector_at(status["innovation"], 0))
        put_vector(item["innovation_std"], 0, vector_at(status["innovation_std"], 0))
        if aid == GNSS_POSITION and not math.isnan(item["value"][2]):
            item["innovation"][2] = nav["aids"][GNSS_HEIGHT]["innovation"][2]
            item["innovation_std"][2] = nav["aids"][GNSS_HEIGHT]["innovation_std"][2]


@kernel
def _fuse_assumptions(nav: Record, cov: Floats, model: Record, noise: Record, tick: Record) -> None:
    """Fuse what is known of the vehicle without a sensor."""
    if tick["gap"] > 0 or tick["duration"] == 0:
        return
    if model["use_rest_updates"]:
        fuse_rest(nav, cov, model, noise, tick)
    if model["use_motion_model"] and nav["velocity_known"] and not nav["at_rest"]:
        fuse_motion_model(nav, cov, model)


@kernel
def _correct(nav: Record, cov: Floats, model: Record) -> None:
    feed_back(nav, len(cov))
    state = nav["state"]
    for delay in range(model["at_delay"], model["at_delay"] + 2):
        state[delay] = min(max(state[delay], -MAX_DELAY_S), MAX_DELAY_S)
    nav["doubt"] *= 1 - TICK_S / _DOUBT_FADE_S
    # The motion models are linearised about the velocity, so they wait for a rough one.
    speed = norm(vector_at(nav["velocity_n"], 0))
    variance = max(cov[VELOCITY, VELOCITY], cov[VELOCITY + 1, VELOCITY + 1])
    if variance < max(1.0, 0.2 * speed) ** 2:
        nav["velocity_known"] = True
