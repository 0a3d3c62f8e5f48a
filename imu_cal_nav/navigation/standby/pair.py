"""The two IMUs as the settings and their profiles describe them.

The second one's samples are turned into the first one's axes. The filter's attitude, the
magnetometer and all that it remembers of the motion then keep their meaning across a switch.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from imu_cal_nav.core.samples import Floats
from imu_cal_nav.navigation.aids.sources import Source
from imu_cal_nav.navigation.imu_forms import form_of, mounting_matrix
from imu_cal_nav.navigation.model import Model, build_model
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.navigation.standby.selector import Selector
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.profile.noise import NoiseModel


class ImuPair:
    """`models` have the same layout of states, so that one filter can hold either."""

    def __init__(
        self,
        settings: FusionSettings,
        profiles: tuple[Profile | None, Profile | None],
        sources: Sequence[Source],
    ) -> None:
        self.second_form, second = form_of(
            replace(
                settings,
                imu_rpy_deg=settings.imu_2_rpy_deg,
                imu_position=settings.imu_2_position,
                imu_acceleration=settings.imu_2_acceleration,
            )
        )
        rot_sb = mounting_matrix(settings).T
        self._turn = rot_sb @ mounting_matrix(second)
        lever_b = np.subtract(second.imu_position or 0.0, settings.imu_position or (0.0, 0.0, 0.0))
        self.selector = Selector(settings.imu_timeout, rot_sb @ lever_b, _unset(settings, second))
        profile = profiles[1] and replace(
            profiles[1], noise=tuple(map(self._turned_noise, profiles[1].noise))
        )
        self.models = _alike([(settings, profiles[0], sources), (second, profile, ())])

    def turned(self, vectors: Floats) -> Floats:
        """Return the second IMU's vectors, one to a row, in the first one's axes."""
        return vectors @ self._turn.T

    def _turned_noise(self, noise: NoiseModel) -> NoiseModel:
        """Each axis has the noise of the nearest, which is exact for right angles."""
        x, y, z = np.argmax(np.abs(self._turn), axis=1).tolist()
        gyro, accel = ((triad[x], triad[y], triad[z]) for triad in (noise.gyro, noise.accel))
        return replace(noise, gyro=gyro, accel=accel)


def _unset(first: FusionSettings, second: FusionSettings) -> str:
    """A guess will not do: the filter could not tell it from a turn of the vehicle."""
    names = [
        f"{prefix}_{name}"
        for prefix, settings in (("imu", first), ("imu_2", second))
        for name in ("rpy_deg", "position")
        if getattr(settings, f"imu_{name}") is None
    ]
    remedy = f"set {', '.join(names)}, or put both IMUs' frames in /tf_static"
    return f"it is not known how the IMUs sit: {remedy}" if names else ""


def _alike(imus: list[tuple[FusionSettings, Profile | None, Sequence[Source]]]) -> list[Model]:
    states = max(int(build_model(*imu).constants[0]["layout"]["bias_states"]) for imu in imus)
    models = [build_model(*imu, least_bias_states=states) for imu in imus]
    tables = max(len(model.noise) for model in models)  # one for each temperature
    return [
        replace(model, noise=model.noise[np.arange(tables) % len(model.noise)]) for model in models
    ]
