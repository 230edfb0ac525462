"""A board that is not flat, or not printed true."""

from dataclasses import replace

import numpy as np
from scipy.special import fdtri

from videogrammetry._arrays import Floats
from videogrammetry.adjustment._bundle import adjust, adjust_robustly
from videogrammetry.adjustment._network import Network, Observations, poses_only
from videogrammetry.adjustment._solution import Solution
from videogrammetry.calibration._views import LEAST_POINTS
from videogrammetry.targets._boards import Board


def with_free_board(flat: Solution, all_marks: Observations, board: Board) -> Solution | None:
    """The solution in which the board's points may move, if it fits significantly better."""
    sigma = float(flat.network.marks.sigmas.mean())
    network = replace(
        flat.network,
        marks=all_marks.scaled(sigma),
        free_points=True,
        control=board.points,
        control_sigmas=np.broadcast_to(np.array([0.01, 0.01, 0.05]) * board.pitch, board.points.shape),
    )
    if board.symmetric:
        network = _turned_alike(network, board)
    free = adjust_robustly(network)
    held = adjust(replace(free.network, points=board.points, free_points=False))
    extra, left = free.unknown_count - held.unknown_count, 2 * len(free.network.marks) - free.unknown_count
    if left < 2 * LEAST_POINTS:
        return None
    gain = (held.rms_px**2 / free.rms_px**2 - 1) * left / extra
    if gain < fdtri(extra, left, 0.999):
        return None
    # The departures just found say how far a point may be expected to move.
    departures = np.sqrt(np.mean(np.square(free.points - board.points), axis=0)) + 1e-5 * board.pitch
    return adjust(replace(free.network, control_sigmas=np.broadcast_to(departures, board.points.shape)))


def _turned_alike(network: Network, board: Board) -> Network:
    """Number a symmetric board's points alike in every view, by which way round its bends fit better.

    A view that fits the others' mean shape better after a half turn is turned, until none does.
    """
    views = np.arange(len(network.cameras))
    for _ in range(4):
        network = adjust(network, 3.0, 1e-4).network
        turned = _half_turned(network, board, views)
        costs = [_view_costs(adjust(poses_only(n), None, 1e-4)) for n in (network, turned)]
        better = costs[1] < costs[0]
        if not better.any():
            break
        network = _half_turned(network, board, views[better])
    return network


def _half_turned(network: Network, board: Board, views: np.ndarray) -> Network:
    marks, turn = network.marks, np.diag([-1.0, -1.0, 1.0])
    points = np.where(np.isin(marks.stations, views), len(board.points) - 1 - marks.points, marks.points)
    cameras = list(network.cameras)
    for view in views:
        pose = cameras[view].pose
        centre = turn @ pose.centre + board.points[0] + board.points[-1]
        cameras[view] = cameras[view].at(pose.from_matrix(pose.camera_from_world @ turn, centre))
    return replace(network, cameras=tuple(cameras), marks=replace(marks, points=points))


def _view_costs(solution: Solution) -> Floats:
    return np.bincount(solution.network.marks.stations, np.square(solution.residuals_px).sum(axis=1)).astype(float)
