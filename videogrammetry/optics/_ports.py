"""What stands between a lens and the water. Each kind has three parameters that an adjustment may solve."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from videogrammetry._arrays import Floats, tangents, unit
from videogrammetry.optics._dome import aim_through_dome, trace_through_dome
from videogrammetry.optics._flat import Layers, aim_through_pane, directions_through_pane, trace_through_pane
from videogrammetry.optics._parameters import Parameterised
from videogrammetry.optics._pose import Pose, cross_matrix


class Aims(NamedTuple):
    """Directions in air (n, 3) and their derivatives (n, 3, 3), all in the camera's frame."""

    directions: Floats
    by_point: Floats
    by_parameter: Floats
    by_pose: Floats | None = None
    """(n, 3, 6): by a small turn of the camera and by its centre, where moving the camera moves it against the port."""


def _tilted(axes: Floats, tilt_x: float, tilt_y: float) -> tuple[Floats, Floats]:
    """The unit normal with the given slopes against the last of three `axes`, and its derivative (3, 2)."""
    direction = np.array([tilt_x, tilt_y, 1.0]) @ axes
    normal = unit(direction)
    return normal, (np.eye(3) - np.outer(normal, normal)) @ axes[:2].T / np.linalg.norm(direction)


@dataclass(frozen=True, kw_only=True)
class _Glass(Parameterised):
    thickness: float
    glass_index: float = 1.49
    water_index: float = 1.333

    @property
    def _layers(self) -> Layers:
        return float(self.thickness), float(self.glass_index), float(self.water_index)


@dataclass(frozen=True, kw_only=True)
class FlatPort(_Glass):
    """A pane fixed to the camera, `distance` from the lens's centre, with its normal along (tilt_x, tilt_y, 1)."""

    NAMES: ClassVar[tuple[str, ...]] = ("tilt_x", "tilt_y", "distance")

    distance: float
    tilt_x: float = 0.0
    tilt_y: float = 0.0

    @cached_property
    def _normal(self) -> tuple[Floats, Floats]:
        return _tilted(np.eye(3), self.tilt_x, self.tilt_y)

    def directions(self, points: Floats, pose: Pose) -> Floats:
        return directions_through_pane(points, self._normal[0], float(self.distance), self._layers)

    def aim(self, points: Floats, pose: Pose) -> Aims:
        normal, normal_by_tilt = self._normal
        changes = np.zeros((4, 3))
        changes[:3, :2], changes[3, 2] = normal_by_tilt, 1
        return Aims(*aim_through_pane(points, normal, float(self.distance), self._layers, changes))

    def trace(self, aims: Floats, pose: Pose) -> tuple[Floats, Floats]:
        return trace_through_pane(aims, self._normal[0], float(self.distance), self._layers)


@dataclass(frozen=True, kw_only=True)
class DomePort(_Glass):
    """A shell of inner `radius` fixed to the camera, with its centre at (offset_x, offset_y, offset_z)."""

    NAMES: ClassVar[tuple[str, ...]] = ("offset_x", "offset_y", "offset_z")

    radius: float
    offset_x: float = 0.0
    offset_y: float = 0.0
    offset_z: float = 0.0

    def directions(self, points: Floats, pose: Pose) -> Floats:
        return self.aim(points, pose).directions

    def aim(self, points: Floats, pose: Pose) -> Aims:
        return Aims(*aim_through_dome(points, self.parameters, self.radius, *self._layers))

    def trace(self, aims: Floats, pose: Pose) -> tuple[Floats, Floats]:
        return trace_through_dome(aims, self.parameters, self.radius, *self._layers)


@dataclass(frozen=True, kw_only=True)
class Window(_Glass):
    """A tank wall fixed in the world or, with no thickness, a still water surface.

    `point` lies on its dry face and `normal` points into the water; the tilts and the shift along the
    normal are departures from those.
    """

    NAMES: ClassVar[tuple[str, ...]] = ("tilt_x", "tilt_y", "shift")

    point: tuple[float, float, float]
    normal: tuple[float, float, float]
    tilt_x: float = 0.0
    tilt_y: float = 0.0
    shift: float = 0.0

    @cached_property
    def _normal(self) -> tuple[Floats, Floats]:
        given = unit(np.array(self.normal, float))
        return _tilted(np.array([*tangents(given), given]), self.tilt_x, self.tilt_y)

    @property
    def dry_face(self) -> tuple[Floats, Floats]:
        """A point on the dry face and its unit normal, with the departures applied."""
        normal = self._normal[0]
        return np.array(self.point) + self.shift * normal, normal

    def _seen_from(self, pose: Pose) -> tuple[Floats, float, Layers]:
        point, normal = self.dry_face
        return pose.camera_from_world @ normal, float((point - pose.centre) @ normal), self._layers

    def directions(self, points: Floats, pose: Pose) -> Floats:
        return directions_through_pane(points, *self._seen_from(pose))

    def aim(self, points: Floats, pose: Pose) -> Aims:
        (normal, normal_by_tilt), pane = self._normal, self._seen_from(pose)
        changes = np.zeros((4, 9))  # by the two tilts and the shift, then by the camera's turn and centre
        changes[:3, :2], changes[3, :2] = (
            pose.camera_from_world @ normal_by_tilt,
            (np.array(self.point) - pose.centre) @ normal_by_tilt,
        )
        changes[3, 2], changes[:3, 3:6], changes[3, 6:] = 1, -cross_matrix(pane[0]), -normal
        aims, by_point, by_change = aim_through_pane(points, *pane, changes)
        return Aims(aims, by_point, by_change[:, :, :3].copy(), by_change[:, :, 3:].copy())

    def trace(self, aims: Floats, pose: Pose) -> tuple[Floats, Floats]:
        return trace_through_pane(aims, *self._seen_from(pose))


Port = FlatPort | DomePort | Window
