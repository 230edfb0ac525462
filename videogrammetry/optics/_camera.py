"""The one camera model: a pose, a port if there is one, and a lens."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from videogrammetry._arrays import Bools, Floats, unit
from videogrammetry._jit import jit
from videogrammetry.optics._lens import LensModel
from videogrammetry.optics._ports import Port
from videogrammetry.optics._pose import Pose


class Projection(NamedTuple):
    """Pixels (n, 2) and their derivatives (n, 2, k) by the point and by each part's parameters."""

    pixels: Floats
    by_point: Floats
    by_pose: Floats
    by_lens: Floats
    by_port: Floats


class Rays(NamedTuple):
    """Origins and unit directions (..., 3) in the world, beyond any port."""

    origins: Floats
    directions: Floats


@dataclass(frozen=True, eq=False)
class Camera:
    lens: LensModel
    size: tuple[int, int]
    """Width and height in pixels."""
    port: Port | None = None
    pose: Pose = field(default_factory=Pose)

    def at(self, pose: Pose) -> "Camera":
        return replace(self, pose=pose)

    def _local(self, points: Floats) -> Floats:
        return (np.reshape(points, (-1, 3)) - self.pose.centre) @ self.pose.camera_from_world.T

    def project(self, points: Floats) -> Floats:
        """The pixels (..., 2) of world `points` (..., 3); NaN behind the camera or inside its port."""
        aims = self._local(points)
        if self.port:
            aims = self.port.aim(aims, self.pose).directions
        return self.lens.project(_slopes(aims))[0].reshape(*np.shape(points)[:-1], 2)

    def linearise(self, points: Floats) -> Projection:
        """Project `points` (n, 3), with every derivative."""
        local = self._local(points)
        aims = self.port.aim(local, self.pose) if self.port else None
        directions = aims.directions if aims else local
        pixels, by_slope, by_lens = self.lens.project(_slopes(directions))
        by_aim = _by_direction(by_slope, directions)
        by_local = _chain(by_aim, aims.by_point) if aims else by_aim
        by_point, by_pose = _by_point_and_pose(by_local, local, self.pose.camera_from_world)
        if aims and aims.by_pose is not None:
            by_pose += _chain(by_aim, aims.by_pose)
        by_pose[:, :, :3] = (by_pose[:, :, :3].reshape(-1, 3) @ self.pose.turn_by_rotation).reshape(-1, 2, 3)
        by_port = _chain(by_aim, aims.by_parameter) if aims else np.empty((len(local), 2, 0))
        return Projection(pixels, by_point, by_pose, by_lens, by_port)

    def cast(self, pixels: Floats) -> Rays:
        """The rays of `pixels` (..., 2)."""
        slopes = self.lens.slopes(np.reshape(pixels, (-1, 2)).astype(float))
        directions = unit(np.column_stack([slopes, np.ones(len(slopes))]))
        origins = np.zeros_like(directions)
        if self.port:
            origins, directions = self.port.trace(directions, self.pose)
        shape = (*np.shape(pixels)[:-1], 3)
        origins = origins @ self.pose.camera_from_world + self.pose.centre
        return Rays(origins.reshape(shape), (directions @ self.pose.camera_from_world).reshape(shape))

    def in_frame(self, pixels: Floats, margin: float = 0.0) -> Bools:
        """Which `pixels` (..., 2) lie at least `margin` inside the image."""
        return ((pixels >= margin - 0.5) & (pixels <= np.array(self.size) - 0.5 - margin)).all(axis=-1)


def _slopes(directions: Floats) -> Floats:
    return directions[:, :2] / np.where(directions[:, 2:] > 0, directions[:, 2:], np.nan)


@jit
def _by_direction(by_slope: Floats, directions: Floats) -> Floats:
    result = np.empty((len(directions), 2, 3))
    for i in range(len(directions)):
        x, y, z = directions[i, 0], directions[i, 1], directions[i, 2]
        for j in range(2):
            result[i, j, 0], result[i, j, 1] = by_slope[i, j, 0] / z, by_slope[i, j, 1] / z
            result[i, j, 2] = -(result[i, j, 0] * x + result[i, j, 1] * y) / z
    return result


@jit
def _chain(outer: Floats, inner: Floats) -> Floats:
    """(n, 2, 3) times (n, 3, k); several times faster than matmul on blocks this small."""
    result = np.empty((len(outer), 2, inner.shape[2]))
    for i in range(len(outer)):
        for j in range(2):
            a, b, c = outer[i, j, 0], outer[i, j, 1], outer[i, j, 2]
            for k in range(inner.shape[2]):
                result[i, j, k] = a * inner[i, 0, k] + b * inner[i, 1, k] + c * inner[i, 2, k]
    return result


@jit
def _by_point_and_pose(by_local: Floats, local: Floats, camera_from_world: Floats) -> tuple[Floats, Floats]:
    by_point, by_pose = np.empty((len(local), 2, 3)), np.empty((len(local), 2, 6))
    for i in range(len(local)):
        x, y, z = local[i, 0], local[i, 1], local[i, 2]
        for j in range(2):
            a, b, c = by_local[i, j, 0], by_local[i, j, 1], by_local[i, j, 2]
            by_pose[i, j, 0], by_pose[i, j, 1], by_pose[i, j, 2] = y * c - z * b, z * a - x * c, x * b - y * a
            for k in range(3):
                along = a * camera_from_world[0, k] + b * camera_from_world[1, k] + c * camera_from_world[2, k]
                by_point[i, j, k], by_pose[i, j, 3 + k] = along, -along
    return by_point, by_pose
