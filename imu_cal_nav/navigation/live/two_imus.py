"""The node's filter, with a second IMU that stands by."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from imu_cal_nav.core.samples import Floats
from imu_cal_nav.navigation.live.learnt import OF_THE_IMU, Block, Learnt
from imu_cal_nav.navigation.live.navigator import NodeNavigator
from imu_cal_nav.navigation.model import Model
from imu_cal_nav.navigation.navigator import Numbers
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.navigation.standby.handover import Handover
from imu_cal_nav.navigation.standby.pair import ImuPair
from imu_cal_nav.navigation.standby.selector import FIRST, SECOND, Switch
from imu_cal_nav.profile.model import Profile


class TwoImuNavigator(NodeNavigator):
    """Samples go to `offer`, in place of `advance`."""

    def __init__(
        self, settings: FusionSettings, profile: Profile | None, second_profile: Profile | None
    ) -> None:
        super().__init__(settings, profile, second_profile)
        self.selector = self._pair.selector
        self._handover = Handover(self._memory, self._pair.models)
        self._of_the_first: dict[str, Block] = {}  # while the second is in use

    def offer(
        self, index: int, stamp_ns: int, gyro: Numbers, accel: Numbers, temperature: float
    ) -> Iterator[tuple[int, Floats]]:
        """Take a sample of either IMU. Yield stamps and rows: several, after a silence."""
        reading = np.array([*gyro, *accel, temperature])
        if form := self._pair.second_form if index == SECOND else self._form:
            form.mend_sample(stamp_ns, reading)
        if index == SECOND:
            reading[:6] = self._pair.turned(reading[:6].reshape(2, 3)).ravel()
        for item in self.selector.add(index, stamp_ns, reading.tolist()):
            if isinstance(item, Switch):
                self._switch(item)
                continue
            self._reading[:] = item[1]
            if (row := self._step(item[0])) is not None:
                yield item[0], row

    def note_second_orientation(self, stamp_ns: int, quat_wxyz: Numbers) -> None:
        """This only puts gravity back. Its yaw has a north of its own, and is not used."""
        if form := self._pair.second_form:
            form.note("imu_orientation", stamp_ns, np.ravel(quat_wxyz))

    def add_measurement(
        self, name: str, stamp_ns: int, values: Numbers | float, std: Numbers | float = np.nan
    ) -> None:
        """A second IMU that is a gyro alone needs the wheels too."""
        super().add_measurement(name, stamp_ns, values, std)
        if name == "wheel_speed" and (form := self._pair.second_form):
            form.note(name, stamp_ns, np.ravel(values))

    def learnt(self, blind_s: float) -> Learnt:
        """The errors of the IMU are always the first one's, as a restart begins with that."""
        learnt = super().learnt(blind_s)
        if self.selector.active == FIRST:
            return learnt
        others = {name: block for name, block in learnt.blocks.items() if name not in OF_THE_IMU}
        return replace(learnt, blocks=others | self._of_the_first)

    def successor(self, settings: FusionSettings) -> "TwoImuNavigator":
        """It goes on with the same IMU."""
        other = super().successor(settings)
        other.selector.takeovers, other._of_the_first = self.selector.takeovers, self._of_the_first
        if self.selector.active == SECOND:
            other.selector.active = SECOND
            other._handover.install(SECOND)
        return other

    def reset(self) -> None:
        """The new start is with the IMU in use."""
        super().reset()
        self._of_the_first = {}
        self._handover.install(self.selector.active)

    def _build_model(self, profile: Profile | None) -> Model:
        self._pair = ImuPair(self.settings, self._profiles, self._sources)
        return self._pair.models[FIRST]

    def _switch(self, switch: Switch) -> None:
        if switch.to == SECOND:
            blocks = super().learnt(0.0).blocks
            self._of_the_first = {name: blocks[name] for name in OF_THE_IMU if name in blocks}
        self._handover.switch(switch)
