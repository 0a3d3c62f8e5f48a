"""Rauch-Tung-Striebel smoothing in bounded memory.

The forward pass writes each block of samples to a temporary file, with the engine's state before
it. The backward pass runs the blocks again from last to first, so that only one block's
covariances are ever held.
"""

import copy
import pickle
import tempfile
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import IO, Any

import numpy as np

from imu_cal_nav.core.samples import NS_PER_S, ImuSeries, Trajectory
from imu_cal_nav.navigation.cycle import SETTLE_TICKS
from imu_cal_nav.navigation.layout import TICK_S
from imu_cal_nav.navigation.memory import NOW, Memory, allocate
from imu_cal_nav.navigation.model import Model
from imu_cal_nav.navigation.offline.backward_pass import BackwardPass, read_tick
from imu_cal_nav.navigation.offline.player import Player, as_trajectory
from imu_cal_nav.navigation.offline.schedule import Schedule

_BLOCK_BYTES = 10_000_000  # of each kind of matrix
_HINDSIGHT_YAW_STD = np.radians(14.0)


def use_hindsight(model: Model, samples: Iterator[ImuSeries], schedule: Schedule) -> None:
    """Find the starting attitude beforehand, as the smoother needs one unbroken filter."""
    player, known = Player(allocate(copy.deepcopy(model), logged=False)), model.constants[0]
    nav = player.memory.navs[NOW, 0]
    for index, chunk in enumerate(samples):
        if index == 0:
            first = chunk.accel[np.abs(chunk.seconds()) <= SETTLE_TICKS * TICK_S]
            known["start_level"] = np.mean(first, axis=0)
        for _ in player.play(chunk, schedule, pause_each_tick=True):
            if player.lap or nav["resets"]:
                return
            if nav["hypotheses"] == 1 and nav["aligned"]:
                known["start_yaw"], known["start_yaw_std"] = nav["start_yaw"], _HINDSIGHT_YAW_STD
                known["quat_bs"], known["mounting_known"] = nav["quat_bs"], True
                return


def smooth(
    player: Player,
    samples: Iterator[ImuSeries],
    schedule: Schedule,
    after_pause: Callable[[Memory], None],
) -> Iterator[Trajectory]:
    """Yield the smoothed trajectory. `player` is left as after a forward run."""
    with tempfile.TemporaryFile() as blocks, tempfile.TemporaryFile() as results:
        places = []
        for block in _blocks(samples, len(player.memory.start_cov)):
            places.append(_store(blocks, (block, _checkpoint(player))))
            for _ in player.play(block, schedule):
                after_pause(player.memory)
        end, backward, finished = _checkpoint(player), BackwardPass(player.memory.model[0]), []
        for place in reversed(places):
            block, before = _load(blocks, place)
            _restore(player, before)
            stamp_ns, estimates = backward.extend(*_run_again(player, block, schedule))
            if len(stamp_ns):
                finished.append(_store(results, as_trajectory(stamp_ns, estimates)))
        _restore(player, end)
        for place in reversed(finished):
            yield _load(results, place)


def _blocks(samples: Iterator[ImuSeries], states: int) -> Iterator[ImuSeries]:
    span_ns = max(_BLOCK_BYTES / (8 * states**2), 10) * TICK_S * NS_PER_S
    for chunk in samples:
        elapsed = np.cumsum(np.clip(np.diff(chunk.stamp_ns), 0, TICK_S * NS_PER_S))
        edges = [0, *(np.flatnonzero(np.diff(elapsed // span_ns)) + 1), len(chunk)]
        yield from (chunk[start:end] for start, end in pairwise(edges))


def _run_again(player: Player, block: ImuSeries, schedule: Schedule) -> tuple[Any, ...]:
    memory, pieces, ticks, rows = player.memory, [], [], 0
    last_number = memory.stream[0]["ticks"]
    for stamp_ns, estimates in player.play(block, schedule, pause_each_tick=True):
        pieces.append((stamp_ns, estimates))
        rows += len(stamp_ns)
        number, memory.tally[0]["logged"] = memory.stream[0]["ticks"], 0
        if number != last_number and len(stamp_ns):
            ticks.append(read_tick(memory, rows - 1))
        last_number = number
    return *map(np.concatenate, zip(*pieces, strict=True)), ticks


def _live_parts(memory: Memory, queued: int, hypotheses: int) -> list[np.ndarray]:
    bank = memory.navs[NOW, :hypotheses], memory.covs[NOW, :hypotheses]
    return [memory.model, memory.stream, memory.tally, memory.ticks, memory.queue[:queued], *bank]


def _checkpoint(player: Player) -> tuple[Any, ...]:
    memory = player.memory
    counts = memory.stream[0]["queued"], max(memory.navs[NOW, 0]["hypotheses"], 1)
    parts = [part.copy() for part in _live_parts(memory, *counts)]
    return player.lap, player.known_ns, counts, parts


def _restore(player: Player, checkpoint: tuple[Any, ...]) -> None:
    player.lap, player.known_ns, counts, parts = checkpoint
    for live, saved in zip(_live_parts(player.memory, *counts), parts, strict=True):
        live[...] = saved


def _store(file: IO[bytes], value: Any) -> int:
    place = file.seek(0, 2)
    pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
    return place


def _load(file: IO[bytes], place: int) -> Any:
    file.seek(place)
    return pickle.load(file)
