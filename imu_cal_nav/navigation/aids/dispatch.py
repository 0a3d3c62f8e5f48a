"""Calls the kernel of an aid, given its place in the list, with that instance's own record."""

from collections.abc import Callable, Sequence
from typing import Any

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.navigation.aids.catalogue import AIDS
from imu_cal_nav.navigation.records import Record, record_type

MAX_INSTANCES = 4  # of one aid
MAX_SOURCES = len(AIDS) + 6  # of all aids together
OWN_RECORDS = record_type(*((aid.name, aid.record, (MAX_INSTANCES,)) for aid in AIDS))

Dispatch = Callable[[int, int, Record, tuple[Any, ...]], None]


def _dispatch(hooks: Sequence[tuple[int, Any]]) -> Dispatch:
    """Compiled code cannot index a list of kernels, so this builds a tree of branches."""
    if len(hooks) == 1:
        index, hook = hooks[0]
        name = AIDS[index].name

        @kernel
        def leaf(aid: int, instance: int, records: Record, arguments: tuple[Any, ...]) -> None:
            if aid == index:
                hook(records[name][instance], *arguments)

        return leaf
    half = len(hooks) // 2
    middle, lower, upper = hooks[half][0], _dispatch(hooks[:half]), _dispatch(hooks[half:])

    @kernel
    def branch(aid: int, instance: int, records: Record, arguments: tuple[Any, ...]) -> None:
        if aid < middle:
            lower(aid, instance, records, arguments)
        else:
            upper(aid, instance, records, arguments)

    return branch


linearise = _dispatch([(index, aid.linearise) for index, aid in enumerate(AIDS)])
prepare = _dispatch([(index, aid.prepare) for index, aid in enumerate(AIDS) if aid.prepare])
