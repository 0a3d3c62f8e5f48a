"""Random journeys of a car, a multirotor and a plane, each true to its own physics.

A longer journey with the same seed begins as the shorter one does. All stay near their origin.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry import wgs84
from imu_cal_nav.geometry.directions import unit
from imu_cal_nav.simulation.motion import DEFAULT_ORIGIN, Motion, Origin
from imu_cal_nav.simulation.plan import Plan, integral

_HOME_RANGE_M = 1500.0  # beyond it, turns lead back


def car(
    duration_s: float, seed: int = 0, origin: Origin = DEFAULT_ORIGIN, rest_s: float = 20.0
) -> Motion:
    """Drive over gentle hills with bends, corners and stops; base_link moves only along its x."""
    rng = np.random.default_rng([seed, 1])
    start_yaw, *phases = rng.uniform(-np.pi, np.pi, 5)
    plan = _plan_drive(duration_s, rest_s, start_yaw, rng)
    grid, controls = plan.grid(), plan.curve("speed", "curvature")
    speed, curvature = controls(grid).T
    travel = integral(grid, np.column_stack([speed, speed * curvature]))

    def attitude(t: Floats) -> Rotation:
        distance, turned = travel(t).T
        roll = 0.02 * np.sin(distance / 45 + phases[0]) + 0.004 * np.sin(distance / 6 + phases[1])
        pitch = 0.03 * np.sin(distance / 110 + phases[2]) + 0.006 * np.sin(distance / 9 + phases[3])
        return Rotation.from_euler("xyz", np.column_stack([roll, pitch, start_yaw + turned]))

    position = integral(grid, attitude(grid).apply(np.outer(speed, (1, 0, 0))))
    return Motion(
        duration_s, position, attitude, origin, lambda t: np.tanh(controls(t)[:, 0] / 8), "car"
    )


def _plan_drive(duration_s: float, rest_s: float, yaw: float, rng: np.random.Generator) -> Plan:
    plan = Plan(duration_s, speed=0.0 if rest_s else 10.0, curvature=0.0)
    plan.rest(rest_s)
    place = 0j

    def reach(speed: float) -> None:
        plan.go(abs(speed - plan.now("speed")) / rng.uniform(1.0, 2.2), speed=speed)

    while plan.unfinished():
        reach(rng.uniform(8, 20))
        straight_s = rng.uniform(4, 18)
        plan.go(straight_s)
        place += plan.now("speed") * (straight_s + 10) * np.exp(1j * yaw)
        choice = rng.random()
        if choice < 0.2:
            reach(0.0)
            plan.rest(rng.uniform(6, 15))
        if choice < 0.65:
            reach(rng.uniform(4, 7))
        speed, angle = plan.now("speed"), rng.uniform(0.5, 1.8) * _side(place, yaw, rng)
        turn_s = max(3, int(abs(angle) * speed / rng.uniform(1.5, 2.8)))  # by sideways m/s²
        plan.go(1, curvature=angle / (speed * turn_s))
        plan.go(turn_s - 1)
        plan.go(1, curvature=0.0)
        yaw += angle
    return plan


def multirotor(
    duration_s: float,
    seed: int = 0,
    origin: Origin = DEFAULT_ORIGIN,
    rest_s: float = 10.0,
    wind: tuple[float, float] = (2.0, -1.0),
    drag: float = 0.3,
) -> Motion:
    """Take off, then fly legs and hover, facing any way.

    Thrust is along body z, and the specific force across it is −drag (1/s) times the airspeed.
    The wind is the air's velocity east and north.
    """
    plan = _plan_hops(duration_s, rest_s, np.random.default_rng([seed, 2]))
    velocity, others = plan.curve("east", "north", "up"), plan.curve("yaw", "airborne")
    gravity = _gravity_reaction(origin)

    def attitude(t: Floats) -> Rotation:
        yaw, airborne = others(t).T
        airspeed = velocity(t) - np.outer(airborne, (*wind, 0.0))
        up = unit(velocity(t, 1) + gravity + drag * airspeed)
        left = unit(np.cross(up, np.column_stack([np.cos(yaw), np.sin(yaw), np.zeros_like(yaw)])))
        return Rotation.from_matrix(np.stack([np.cross(left, up), left, up], axis=-1))

    position = integral(plan.grid(), velocity(plan.grid()))
    return Motion(duration_s, position, attitude, origin, lambda t: others(t)[:, 1], "multirotor")


def _plan_hops(duration_s: float, rest_s: float, rng: np.random.Generator) -> Plan:
    yaw = rng.uniform(-np.pi, np.pi)
    plan = Plan(duration_s, east=0.0, north=0.0, up=0.0, yaw=yaw, airborne=0.0 if rest_s else 1.0)
    place = np.zeros(3)
    if rest_s:
        plan.rest(rest_s)
        plan.go(2, up=2.5, airborne=1.0)
        plan.go(8)
        plan.go(2, up=0.0)
    while plan.unfinished():
        step = rng.uniform((-120, -120, 0), (120, 120, 20)) - place
        speed = rng.uniform(3, 10)
        change_s = int(np.ceil(speed / rng.uniform(1.5, 3)))
        leg_s = max(change_s + 1, int(np.linalg.norm(step) / speed), int(abs(step[2]) / 2))
        east, north, up = step / leg_s
        plan.go(change_s, east=east, north=north, up=up)
        plan.go(leg_s - change_s)
        plan.go(change_s, east=0.0, north=0.0, up=0.0)
        plan.go(rng.uniform(3, 8), yaw=plan.now("yaw") + rng.uniform(-2, 2))
        place += step
    return plan


def plane(
    duration_s: float,
    seed: int = 0,
    origin: Origin = DEFAULT_ORIGIN,
    wind: tuple[float, float] = (4.0, -2.0),
    airspeed: float = 20.0,
) -> Motion:
    """Fly coordinated turns, climbs and descents at a steady airspeed, airborne from the start.

    There is no sideslip against the air, and the angle of attack grows with the load.
    """
    rng = np.random.default_rng([seed, 3])
    plan = _plan_flight(duration_s, airspeed, complex(*wind), rng)
    controls, gravity = plan.curve("heading", "climb"), _gravity_reaction(origin)

    def air_direction(t: Floats) -> Floats:
        heading, climb = controls(t).T
        level = np.cos(climb)
        return np.column_stack([level * np.cos(heading), level * np.sin(heading), np.sin(climb)])

    position = integral(plan.grid(), airspeed * air_direction(plan.grid()) + (*wind, 0.0))
    return Motion(
        duration_s,
        position,
        _coordinated(air_direction, lambda t: position(t, 2) + gravity),
        origin,
        name="plane",
    )


def _coordinated(
    air_direction: Callable[[Floats], Floats], specific_force: Callable[[Floats], Floats]
) -> Callable[[Floats], Rotation]:
    def attitude(t: Floats) -> Rotation:
        along = air_direction(t)
        across = np.cross(specific_force(t), along)
        left = unit(across)
        attack = 0.05 * np.linalg.norm(across, axis=1) / wgs84.STANDARD_GRAVITY
        wind_axes = Rotation.from_matrix(np.stack([along, left, np.cross(along, left)], axis=-1))
        return wind_axes * Rotation.from_rotvec(np.outer(attack, (0, -1, 0)))

    return attitude


def _plan_flight(
    duration_s: float, airspeed: float, wind: complex, rng: np.random.Generator
) -> Plan:
    plan = Plan(duration_s, heading=rng.uniform(-np.pi, np.pi), climb=0.0)
    place, height = 0j, 0.0
    while plan.unfinished():
        heading, straight_s = plan.now("heading"), int(rng.integers(4, 16))
        new_height = rng.uniform(0, 0.5) * airspeed
        plan.go(2, climb=(new_height - height) / (airspeed * (straight_s + 2)))
        plan.go(straight_s)
        plan.go(2, climb=0.0)
        place += (airspeed * np.exp(1j * heading) + wind) * (straight_s + 4)
        angle = rng.uniform(0.6, 3.0) * _side(place, heading, rng)
        turn_s = int(np.ceil(abs(angle) * airspeed / rng.uniform(3, 7)))  # by sideways m/s²
        plan.go(turn_s, heading=heading + angle)
        chord = airspeed * np.sinc(angle / (2 * np.pi)) * np.exp(1j * (heading + angle / 2))
        place, height = place + (chord + wind) * turn_s, new_height
    return plan


def _side(place: complex, yaw: float, rng: np.random.Generator) -> float:
    """Choose left (1) or right (−1). `place` is east + i·north."""
    side = rng.choice((-1.0, 1.0))
    if abs(place) < _HOME_RANGE_M:
        return float(side)
    return 1.0 if (-place * np.exp(-1j * yaw)).imag > 0 else -1.0


def _gravity_reaction(origin: Origin) -> Floats:
    return np.array([0.0, 0.0, wgs84.normal_gravity(np.radians(origin[0]), origin[2])])
