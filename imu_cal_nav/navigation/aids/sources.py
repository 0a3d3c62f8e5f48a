"""The instances of the aids in one run, and what the kernels (core.jit) know of each."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.navigation.aids.catalogue import AIDS
from imu_cal_nav.navigation.aids.declaration import Aid, Setup
from imu_cal_nav.navigation.aids.dispatch import MAX_INSTANCES, MAX_SOURCES
from imu_cal_nav.navigation.inertial.kalman import MAX_ROWS
from imu_cal_nav.navigation.inertial.states import MAX_STATES, StateLayout
from imu_cal_nav.navigation.records import Record, floats, record_type
from imu_cal_nav.profile.model import Profile

_COPIED = ("assumption", "least_interval", "compared", "needs_fix", "observes", "evidence")

# Constant. Fields are as in `Aid` and `Noise`.
PLAN = record_type(
    *((name, "i8") for name in ("aid", "instance", "rows", "compared", "observes", "delay_ns")),
    *((name, "?") for name in ("assumption", "needs_fix", "counts_skipped")),
    *((name,) for name in ("least_interval", "evidence", "patience_s", "gate")),
    floats("default_std", MAX_ROWS),
    ("least_std",),
    ("largest_std",),
    ("least_factor",),
    ("least_unstated_factor",),
    ("most_factor",),
    ("first_factor",),
    ("slow_s",),
    ("slow_rows", "i8"),
    ("at_slow_error", "i8"),
    floats("misfit_ticks", MAX_ROWS),
    ("model_noise_scale",),
    floats("reopen_variance", MAX_STATES),
)


class Source(NamedTuple):
    """One instance of an aid."""

    aid: Aid
    instance: int = 0

    @property
    def suffix(self) -> str:
        """What sets its name, its topic and its readings apart from the first instance's."""
        return f"_{self.instance + 1}" if self.instance else ""

    @property
    def name(self) -> str:
        """As in the status."""
        return self.aid.name + self.suffix

    @property
    def input(self) -> str:
        """The name of its readings in a Recording, and for `Navigator.add_measurement`."""
        return (self.aid.channel.name if self.aid.channel else self.aid.name) + self.suffix


def enabled_sources(settings: Any) -> list[Source]:
    """Return the instances that the settings switch on. The first is gnss_position."""
    sources = []
    for aid in AIDS:
        extra = settings.extra_sources.count(aid.channel.topic.option) if aid.channel else 0
        if extra >= MAX_INSTANCES:
            raise InputError(f"extra_sources: at most {MAX_INSTANCES} devices of one kind are used")
        if aid.enabled(settings):
            sources += [Source(aid, instance) for instance in range(1 + extra)]
    if len(sources) > MAX_SOURCES:
        raise InputError(f"extra_sources: at most {MAX_SOURCES} aids are used in all")
    return sources


def plan_sources(
    sources: Sequence[Source],
    settings: Any,
    profile: Profile | None,
    records: Record,
    states: StateLayout,
) -> Record:
    """Let each source add its states and fill in its own record. Return an array of PLAN."""
    plans, inputs = np.zeros(len(sources), PLAN), [source.input for source in sources]
    for index, ((aid, instance), plan) in enumerate(zip(sources, plans, strict=True)):
        for name in _COPIED:
            plan[name] = getattr(aid, name)
        plan["aid"], plan["instance"], plan["rows"] = AIDS.index(aid), instance, len(aid.rows)
        plan["counts_skipped"] = inputs.index(inputs[index]) == index
        plan["patience_s"], plan["gate"] = aid.patience_s, min(aid.gate, settings.innovation_gate)
        noise = aid.noise
        plan["least_factor"], plan["most_factor"] = noise.least, noise.most
        plan["least_unstated_factor"] = noise.least_unstated or noise.least
        plan["first_factor"], plan["slow_s"] = noise.first, noise.slow_s
        plan["misfit_ticks"][: len(noise.misfit_ticks)] = noise.misfit_ticks
        plan["model_noise_scale"] = settings.motion_model_noise_scale**2
        plan["slow_rows"] = min(noise.slow_rows, len(aid.rows))
        plan["at_slow_error"] = states.add(np.zeros(plan["slow_rows"]))
        plan["largest_std"] = math.inf
        aid.configure(Setup(settings, profile, records[aid.name][instance], plan, states))
    return plans
