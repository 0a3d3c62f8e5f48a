"""Calls the kernel of an aid, given its place in the list, with that instance's own record."""

from collections.abc import Callable
from typing import Any, cast

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.navigation.aids.catalogue import AIDS
from imu_cal_nav.navigation.records import Record, record_type

MAX_INSTANCES = 4  # of one aid
MAX_SOURCES = len(AIDS) + 6  # of all aids together
OWN_RECORDS = record_type(*((aid.name, aid.record, (MAX_INSTANCES,)) for aid in AIDS))

Dispatch = Callable[[int, int, Record, tuple[Any, ...]], None]


def _dispatch(hook: str) -> Dispatch:
    """Compiled code cannot index a list of kernels, so this writes out a branch for each aid."""
    hooks = {aid.name: getattr(aid, hook) for aid in AIDS if getattr(aid, hook)}
    lines = ["def dispatch(aid, instance, records, arguments):"]
    for index, aid in enumerate(AIDS):
        if aid.name in hooks:
            call = f"{aid.name}(records[{aid.name!r}][instance], *arguments)"
            lines.append(f"    if aid == {index}: {call}")
    names: dict[str, Any] = hooks | {"__name__": __name__}
    exec(compile("\n".join(lines), __file__, "exec"), names)
    return cast(Dispatch, subkernel(names["dispatch"]))


linearise, prepare = _dispatch("linearise"), _dispatch("prepare")
