"""The cameras' poses from their marks of coded targets, with no starting values."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from videogrammetry._arrays import Floats
from videogrammetry._errors import InputError
from videogrammetry.adjustment._bundle import adjust
from videogrammetry.adjustment._datum import Datum, in_a_line, minimally_held
from videogrammetry.adjustment._intersection import intersect
from videogrammetry.adjustment._network import Network, Observations
from videogrammetry.adjustment._resection import ray_slopes, relative_poses, resect
from videogrammetry.adjustment._solution import Solution
from videogrammetry.optics._camera import Camera
from videogrammetry.optics._ports import Window
from videogrammetry.optics._pose import Pose

Judge = Callable[[Sequence[Camera], Floats], float]

LEAST_SHARED_TARGETS = 4
_MARK_SIGMA_PX = 0.3


def orient(
    cameras: Sequence[Camera],
    names: Sequence[str],
    ids: Sequence[int],
    marks: Floats,
    datum: Datum,
    judge: Judge | None = None,
) -> tuple[tuple[Camera, ...], Floats]:
    """The posed cameras and the targets (target, 3), in the datum's frame, from `marks` (camera, target, 2).

    Targets in a plane fit two placings of two cameras. `judge` may add a cost to each, from evidence of its own.
    """
    seen = np.isfinite(marks[..., 0])
    # A window is fixed in the world, which is not known yet.
    dry = [replace(camera, port=None) if isinstance(camera.port, Window) else camera for camera in cameras]
    control = np.array([datum.control.get(target, (np.full(3, np.nan),))[0] for target in ids]).reshape(-1, 3)
    posed, points = _spread(dry, [None] * len(dry), control, marks)
    if None in posed:
        shared = {pair: int((seen[pair[0]] & seen[pair[1]]).sum()) for pair in combinations(range(len(cameras)), 2)}
        pair = max(shared, key=lambda pair: shared[pair])
        if shared[pair] < LEAST_SHARED_TARGETS:
            raise _too_few(names, seen, pair[1], shared[pair])
        datum.check([target for target, count in zip(ids, seen.sum(axis=0), strict=True) if count >= 2])
        solution = _free_standing(dry, names, ids, marks, datum, pair, judge)
        world_from_model = datum.world_from_model(ids, solution.points)
        posed = [world_from_model.pose(camera.pose) for camera in solution.cameras]
        points = world_from_model.points(solution.points)
    placed = [_behind_window(camera.at(pose or Pose()), points) for camera, pose in zip(cameras, posed, strict=True)]
    solution = _settled(datum.imposed(_network(placed, points, marks), ids))
    return solution.cameras, solution.points


def _too_few(names: Sequence[str], seen: Floats | np.ndarray, camera: int, count: int) -> InputError:
    counts = ", ".join(f"{name} sees {own.sum()}" for name, own in zip(names, seen, strict=True))
    return InputError(
        f"{names[camera]} shares {count} coded targets with the other cameras ({counts}); it needs "
        f"{LEAST_SHARED_TARGETS} that are not in a line. Check `coded_targets`, and try `videogrammetry mark`."
    )


def _network(cameras: Sequence[Camera], points: Floats, marks: Floats) -> Network:
    own = np.arange(len(cameras))
    located = np.isfinite(points[:, 0])
    observations = Observations.from_table(np.where(located[:, None], marks, np.nan), _MARK_SIGMA_PX)
    return Network(tuple(cameras), np.nan_to_num(points), observations, own, own)


def _settled(network: Network) -> Solution:
    return adjust(adjust(network, 30.0, 1e-2).network, 3.0, 1e-3)


def _spread(
    cameras: Sequence[Camera], poses: list[Pose | None], points: Floats, marks: Floats
) -> tuple[list[Pose | None], Floats]:
    """Intersect and resect by turns, for as long as that reaches further cameras."""
    poses = list(poses)
    while True:
        posed = [i for i, pose in enumerate(poses) if pose]
        if len(posed) >= 2:
            found = intersect([cameras[i].at(poses[i] or Pose()) for i in posed], marks[posed]).points
            points = np.where(np.isfinite(points), points, found)
        for i, camera in enumerate(cameras):
            if poses[i] is None and not in_a_line(points[np.isfinite(points[:, 0] + marks[i, :, 0])]):
                poses[i] = resect(camera, points, marks[i])
        if sum(pose is not None for pose in poses) == len(posed):
            return poses, points


def _free_standing(
    cameras: Sequence[Camera],
    names: Sequence[str],
    ids: Sequence[int],
    marks: Floats,
    datum: Datum,
    pair: tuple[int, int],
    judge: Judge | None,
) -> Solution:
    """The best of the networks that grow from each possible relative orientation of one pair."""
    seen = np.isfinite(marks[..., 0])
    both = seen[pair[0]] & seen[pair[1]]
    # Until there is a scale, a port's size means nothing: so far from the targets, it is all but a point.
    baseline = 1e6 * max(max((bar.length for bar in datum.scale_bars), default=0), 1e3)
    solutions = []
    for relative in relative_poses(*(ray_slopes(cameras[i], marks[i, both]) for i in pair)):
        start: list[Pose | None] = [None] * len(cameras)
        start[pair[0]], start[pair[1]] = Pose(), Pose(relative.rotation, baseline * relative.centre)
        poses, points = _spread(cameras, start, np.full((len(ids), 3), np.nan), marks)
        if None in poses:
            lost = poses.index(None)
            if (count := int((seen[lost] & (np.delete(seen, lost, 0).sum(axis=0) >= 2)).sum())) < LEAST_SHARED_TARGETS:
                raise _too_few(names, seen, lost, count)
        elif np.isfinite(points[seen.sum(axis=0) >= 2]).all():
            posed = [camera.at(pose or Pose()) for camera, pose in zip(cameras, poses, strict=True)]
            solutions.append(_settled(minimally_held(_network(posed, points, marks))))
    if not solutions:
        raise InputError(
            f"{names[pair[0]]} and {names[pair[1]]} cannot be oriented from the {both.sum()} coded targets that they "
            "share. Spread the targets over the view, not along a line, and check that the two are different cameras."
        )
    costs = [solution.squares + _datum_misfit(solution.points, ids, datum) for solution in solutions]
    costs = [cost + (judge(s.cameras, s.points) if judge else 0) for cost, s in zip(costs, solutions, strict=True)]
    best, *others = (solutions[i] for i in np.argsort(costs))
    for other, cost in zip(others, np.sort(costs)[1:], strict=True):
        if cost < min(costs) + 4 and abs(_convergence(other, pair) - _convergence(best, pair)) > 0.1:
            raise InputError(
                f"The coded targets fit two different placings of {names[pair[0]]} and {names[pair[1]]} equally well, "
                "as targets in one plane can. Add a scale bar across the others, or targets off the plane."
            )
    return best


def _datum_misfit(points: Floats, ids: Sequence[int], datum: Datum) -> float:
    """A bounded cost for known lengths that disagree about the scale; a wrong placing is out by percents."""
    surveyed = [(ids.index(target), place) for target, (place, _) in datum.control.items() if target in ids]
    lengths = [(a, b, float(np.linalg.norm(p - q))) for (a, p), (b, q) in combinations(surveyed[:8], 2)]
    lengths += [bar[:3] for bar in datum.seen_bars(ids)]
    ratios = np.log([length / (np.linalg.norm(points[a] - points[b]) + 1e-12) for a, b, length in lengths])
    return float(3 * np.log1p(((ratios - np.median(ratios)) / 0.003) ** 2).sum())


def _convergence(solution: Solution, pair: tuple[int, int]) -> float:
    first, second = (solution.cameras[i].pose.camera_from_world[2] for i in pair)
    return float(np.arccos(np.clip(first @ second, -1, 1)))


def _behind_window(camera: Camera, points: Floats) -> Camera:
    """Water looks shallower than it is, so a camera placed without its window stands too close."""
    if not isinstance(camera.port, Window):
        return camera
    point, normal = camera.port.dry_face
    depth = float(np.nanmedian((points - point) @ normal))
    centre = camera.pose.centre - depth * (1 - 1 / camera.port.water_index) * normal
    if depth <= 0 or (point - centre) @ normal <= 0:
        raise InputError(
            f"The window through {camera.port.point} does not lie between its camera and the targets. "
            "Check its `point`, and that its `normal` points into the water."
        )
    return camera.at(Pose(camera.pose.rotation, centre))
