"""Rauch-Tung-Striebel smoothing in bounded memory, along the hypothesis that won in the end.

The forward pass writes each block of samples to a temporary file, with the engine's state before
it. The backward pass runs the blocks again from last to first, so that only one block's
covariances are ever held. It follows the winner back through the hypotheses that it forked from.
"""

import pickle
import tempfile
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from itertools import cycle, pairwise
from typing import IO, Any

import numpy as np

from imu_cal_nav.core.samples import NS_PER_S, Floats, ImuSeries, Stamps, Trajectory
from imu_cal_nav.navigation.inertial.states import TICK_S
from imu_cal_nav.navigation.integrity.bank import NOBODY
from imu_cal_nav.navigation.memory import NOW, Memory, with_trail
from imu_cal_nav.navigation.offline.backward_pass import BackwardPass, Block
from imu_cal_nav.navigation.offline.player import Player, as_trajectory
from imu_cal_nav.navigation.offline.schedule import Schedule

_BLOCK_BYTES = 5_000_000  # of each kind of matrix
_LEAST_BLOCK_TICKS = 10


class Smoother:
    """Read `forward` to its end, then `backward`. The player is left as after a forward run."""

    def __init__(self, player: Player, schedule: Schedule) -> None:
        self._player, self._schedule = player, schedule
        self._blocks = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the smoother
        player.memory.constants["folds_when_parked"] = False  # the winner needs a past of its own
        self._places: list[int] = []
        # By id: the hypothesis that it was forked from, or else the likeliest before its start.
        self._parents: list[int] = []
        self._most_ticks = 0  # in a block

    def __del__(self) -> None:
        self._blocks.close()

    def forward(self, samples: Iterable[ImuSeries]) -> Iterator[tuple[Stamps, Floats]]:
        """Run the filter, and yield what `Player.play` does."""
        player, memory = self._player, self._player.memory
        run, summary = memory.run[0], memory.moments[NOW]["summary"]
        for block in _blocks(samples, len(memory.start_cov)):
            run["trail_ticks"] = run["trail_rows"] = 0
            self._places.append(_store(self._blocks, (block, _checkpoint(player))))
            for piece in player.play(block, self._schedule):
                born = range(len(self._parents), summary["next_id"])
                self._parents += memory.births.take(born, mode="wrap").tolist()
                yield piece
            self._most_ticks = max(self._most_ticks, run["trail_ticks"])

    def backward(self) -> Iterator[Trajectory]:
        """Yield the smoothed trajectory."""
        player, memory = self._player, self._player.memory
        line = [int(memory.members[NOW, 0]["standing"]["id"])]
        while self._parents and self._parents[line[-1]] != NOBODY:
            line.append(self._parents[line[-1]])
        end, backward = _checkpoint(player), BackwardPass(memory)
        # One block is smoothed while the one before it runs again, so two trails take turns.
        players = [
            replace(player, memory=with_trail(memory, self._most_ticks + 1)) for _ in range(2)
        ]
        with tempfile.TemporaryFile() as results, ThreadPoolExecutor(1) as worker:

            def smooth(block: Block) -> int:
                return _store(results, as_trajectory(*backward.extend(block)))

            finished: list[Future[int]] = []
            for place, again in zip(reversed(self._places), cycle(players)):
                samples, before = _load(self._blocks, place)
                _restore(again, before)
                block = _run_again(again, samples, self._schedule, line[::-1])
                wait(finished[-1:])
                finished.append(worker.submit(smooth, block))
            _restore(player, end)
            places = [stored.result() for stored in finished]
            yield from filter(len, (_load(results, place) for place in reversed(places)))


def _run_again(player: Player, samples: ImuSeries, schedule: Schedule, line: list[int]) -> Block:
    """Return the rows and the trail of a line of hypotheses, which is given by their ids."""
    memory, pieces = player.memory, []
    run, summary = memory.run[0], memory.moments[NOW]["summary"]

    def follow() -> None:
        """Name the newest of the line that exists, and the next, which a tick may start."""
        existing = bisect_left(line, summary["next_id"])
        run["followed"] = NOBODY
        ahead = line[max(existing - 1, 0) :][: len(run["followed"])]
        run["followed"][: len(ahead)], run["queue"]["logged"] = ahead, 0

    follow()
    ids = memory.members[NOW, : summary["count"]]["standing"]["id"]
    if (shown := np.flatnonzero(ids == run["followed"][0])).size:
        memory.moments[NOW]["output"]["slot"] = shown[0]
    for piece in player.play(samples, schedule):
        pieces.append(piece)
        follow()
    stamp_ns, estimates = map(np.concatenate, zip(*pieces, strict=True))
    ticks, constants = slice(run["trail_ticks"] + 1), memory.constants.copy()
    return Block(stamp_ns, estimates, memory.trail[ticks], memory.trail_matrices[ticks], constants)


def _blocks(samples: Iterable[ImuSeries], states: int) -> Iterator[ImuSeries]:
    span_ns = max(_BLOCK_BYTES / (8 * states**2), _LEAST_BLOCK_TICKS) * TICK_S * NS_PER_S
    for chunk in samples:
        elapsed = np.cumsum(np.clip(np.diff(chunk.stamp_ns), 0, TICK_S * NS_PER_S))
        edges = [0, *(np.flatnonzero(np.diff(elapsed // span_ns)) + 1), len(chunk)]
        yield from (chunk[start:end] for start, end in pairwise(edges))


def _live_parts(memory: Memory, queued: int, hypotheses: int) -> list[np.ndarray]:
    bank = memory.moments[NOW:], memory.members[NOW, :hypotheses], memory.covs[NOW, :hypotheses]
    return [memory.timeline, memory.run, memory.ticks, memory.queue[:queued], *bank]


def _checkpoint(player: Player) -> tuple[Any, ...]:
    memory = player.memory
    counts = memory.timeline[0]["queue"]["count"], memory.moments[NOW]["summary"]["count"]
    parts = [part.tobytes() for part in _live_parts(memory, *counts)]
    return player.lap, player.known_ns, counts, parts


def _restore(player: Player, checkpoint: tuple[Any, ...]) -> None:
    player.lap, player.known_ns, counts, parts = checkpoint
    for live, saved in zip(_live_parts(player.memory, *counts), parts, strict=True):
        live.view(np.uint8).reshape(-1)[:] = np.frombuffer(saved, np.uint8)


def _store(file: IO[bytes], value: Any) -> int:
    place = file.seek(0, 2)
    pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
    return place


def _load(file: IO[bytes], place: int) -> Any:
    file.seek(place)
    return pickle.load(file)
