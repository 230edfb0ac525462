"""One camera from its views of a board."""

from dataclasses import replace

import cv2
import numpy as np
from scipy.stats import f as f_distribution

from videogrammetry._arrays import Floats, rms_length
from videogrammetry._errors import InputError
from videogrammetry._units import length_factor
from videogrammetry.adjustment._bundle import adjust, adjust_robustly
from videogrammetry.adjustment._network import Network, Observations, Part, Prior
from videogrammetry.adjustment._resection import resect
from videogrammetry.adjustment._solution import Solution
from videogrammetry.calibration._result import Calibration
from videogrammetry.calibration._views import LEAST_POINTS, View
from videogrammetry.optics._camera import Camera
from videogrammetry.optics._lens import Lens
from videogrammetry.optics._ports import DomePort, FlatPort
from videogrammetry.targets._boards import Board

LEAST_VIEWS = 3
_LEAST_TILT_DEG = 8.0
_FOLDS = 3

Housing = FlatPort | DomePort


def calibrate_views(
    views: list[View], board: Board, size: tuple[int, int], port: Housing | None = None, units: str = "mm"
) -> Calibration:
    """Solve the lens, the port's three parameters and, where it shows, the board's true shape."""
    if len(views) < LEAST_VIEWS:
        raise InputError(
            f"The board is seen in {len(views)} distinct views; {LEAST_VIEWS} are needed. Move and tilt it."
        )
    network = _start(views, board, size, port, units)
    solution = adjust(network, 3.0, 1e-4)
    network = _without_bad_views(solution)
    views = [views[i] for i in np.unique(network.marks.stations)]
    network = _stations(network, np.unique(network.marks.stations))
    _require_tilts(network)
    solution = adjust_robustly(_unbiased(network, board))
    bent = _with_free_board(solution, _unbiased(replace(solution.network, marks=network.marks), board).marks, board)
    solution = bent or solution
    if not solution.converged:
        raise InputError("The calibration does not converge. Check the board's definition and the kind of port.")
    marks = solution.network.marks
    held_out_rms, inflation = _cross_validated(solution, _parts(port))
    return Calibration(
        camera=Camera(solution.cameras[0].lens, size, solution.cameras[0].port),
        covariance=inflation * solution.covariance(_parts(port)),
        units=units,
        rms_px=solution.rms_px,
        held_out_rms_px=held_out_rms,
        rms_without_port_px=without_ports(solution).rms_px if port else np.nan,
        systematic_px=solution.rms_px * float(np.sqrt(max(inflation - 2, 0) / 2)),  # up to 2 may be chance
        board_departure=rms_length(solution.points - board.points),
        images=tuple(view.label for view in views),
        marks=np.column_stack([marks.stations, marks.pixels, solution.residuals_px]),
        marks_rejected=len(network.marks) - len(marks),
    )


def port_sigmas(port: Housing, units: str) -> Floats:
    """How far any housing's parameters may be from their nominal values."""
    if isinstance(port, FlatPort):
        return np.array([0.1, 0.1, 40 * length_factor("mm", units)])
    return np.full(3, 0.25 * port.radius)


def _parts(port: Housing | None) -> list[Part]:
    return [("lens", 0), ("port", 0)] if port else [("lens", 0)]


def _start(views: list[View], board: Board, size: tuple[int, int], port: Housing | None, units: str) -> Network:
    points = [(board.points[view.seen] / board.pitch).astype(np.float32) for view in views]
    pixels = [view.pixels[view.seen].astype(np.float32) for view in views]
    plain = cv2.CALIB_FIX_PRINCIPAL_POINT | cv2.CALIB_FIX_ASPECT_RATIO | cv2.CALIB_ZERO_TANGENT_DIST
    plain |= cv2.CALIB_FIX_K2 | cv2.CALIB_FIX_K3 | cv2.CALIB_USE_INTRINSIC_GUESS
    cx, cy = (np.array(size) - 1) / 2
    guess = np.array([[max(size), 0, cx], [0, max(size), cy], [0, 0, 1]])
    _, matrix, terms, _, _ = cv2.calibrateCamera(points, pixels, size, guess, np.zeros(5), flags=plain)
    focal, k1 = float(matrix[0, 0]), float(terms.ravel()[0])
    if isinstance(port, FlatPort):  # it magnifies by the water's index, and adds pincushion distortion
        focal, k1 = focal / port.water_index, (k1 - (port.water_index**2 - 1) / 2) / port.water_index**2
    # A second term keeps a strong barrel distortion from folding back inside the frame.
    camera = Camera(Lens(focal, focal, cx, cy, k1, 0.5 * k1**2), size, port)
    poses = [resect(camera, board.points, view.pixels, trials=0) for view in views]
    if not focal > 0 or None in poses:
        raise InputError("The board's views fit no lens. Check the board's definition, and tilt it in some views.")
    # Loose priors: they matter only where the views say nothing, and then the sigmas show it.
    lens_sigmas = np.array([np.inf] * 4 + [1.0, 1.0, 1.0, 0.02, 0.02])
    priors = [Prior.from_sigmas(("lens", 0), np.zeros(9), lens_sigmas)]
    if port:
        priors.append(Prior.from_sigmas(("port", 0), port.parameters, port_sigmas(port, units)))
    shared = np.zeros(len(views), int)
    return Network(
        tuple(camera.at(pose) for pose in poses if pose),
        board.points,
        Observations.from_table(np.array([view.pixels for view in views]), 1.0),
        shared,
        shared,
        free_lens=True,
        free_port=True,
        free_points=False,
        priors=tuple(priors),
    )


def _without_bad_views(solution: Solution) -> Network:
    """A view that fits far worse than the rest was misread, smeared or taken by another camera."""
    marks, errors = solution.network.marks, np.linalg.norm(solution.residuals_px, axis=1)
    typical = np.array([np.median(errors[marks.stations == view]) for view in range(len(solution.cameras))])
    good = typical < 4 * np.nanmedian(typical) + 0.2
    if good.sum() < LEAST_VIEWS:
        raise InputError(f"Only {good.sum()} views of the board agree on a lens; {LEAST_VIEWS} are needed. Add views.")
    return replace(solution.network, marks=marks[good[marks.stations]])


def _stations(network: Network, kept: np.ndarray) -> Network:
    marks = network.marks[np.isin(network.marks.stations, kept)]
    return replace(
        network,
        cameras=tuple(network.cameras[i] for i in kept),
        marks=replace(marks, stations=np.searchsorted(kept, marks.stations)),
        lens_of=network.lens_of[kept],
        port_of=network.port_of[kept],
    )


def _require_tilts(network: Network) -> None:
    normals = np.array([camera.pose.camera_from_world[:, 2] for camera in network.cameras])
    widest = float(np.degrees(np.arccos(np.clip((normals @ normals.T).min(), -1, 1))))
    if widest < _LEAST_TILT_DEG:
        raise InputError(
            f"The board faces the same way, within {widest:.0f}°, in every view, so focal length and distance "
            "cannot be told apart. Add views with the board tilted by 30° or so in different directions."
        )


def _unbiased(network: Network, board: Board) -> Network:
    marks, pixels = network.marks, network.marks.pixels.copy()
    for station, camera in enumerate(network.cameras):
        rows = marks.stations == station
        pixels[rows] -= np.nan_to_num(board.marking_bias(camera, network.points[marks.points[rows]]))
    return replace(network, marks=replace(marks, pixels=pixels))


def _with_free_board(flat: Solution, all_marks: Observations, board: Board) -> Solution | None:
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
    if gain < f_distribution.ppf(0.999, extra, left):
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
        costs = [_view_costs(adjust(_poses_only(n), None, 1e-4)) for n in (network, turned)]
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


def _poses_only(network: Network) -> Network:
    return replace(network, free_lens=False, free_port=False, free_points=False, priors=())


def _cross_validated(solution: Solution, parts: list[Part]) -> tuple[float, float]:
    """Leave out every third view in turn, and fit the rest.

    Returns the RMS of the views left out, with nothing but their poses solved, and the factor by which the lens
    varies more between the fits than its covariance allows. Errors that are alike across a view show up there.
    """
    network, views = solution.network, np.arange(len(solution.cameras))
    if len(views) < 2 * _FOLDS:
        return np.nan, 1.0
    covariance = solution.covariance(parts)
    information = Prior.from_covariance((), solution.values(parts), covariance).information
    residuals, varied, expected = [], 0.0, 0.0
    for fold in range(_FOLDS):
        fitted = adjust(_stations(network, views[views % _FOLDS != fold]), None, 1e-4)
        shift = fitted.values(parts) - solution.values(parts)
        varied += float(shift @ information @ shift)
        expected += np.trace(information @ (fitted.covariance(parts) - covariance))
        held_out = _stations(network, views[views % _FOLDS == fold])
        cameras = tuple(fitted.cameras[0].at(camera.pose) for camera in held_out.cameras)
        residuals.append(
            adjust(_poses_only(replace(held_out, cameras=cameras, points=fitted.points)), None, 1e-3).residuals_px
        )
    return rms_length(np.vstack(residuals)), max(varied / expected, 1.0)


def without_ports(solution: Solution) -> Solution:
    """The best that the same marks allow when the lens terms must absorb the refraction, as is usually done."""
    cameras = []
    for camera in solution.cameras:
        lens = camera.lens
        if isinstance(camera.port, FlatPort) and isinstance(lens, Lens):
            index = camera.port.water_index
            lens = Lens(lens.fx * index, lens.fy * index, lens.cx, lens.cy, lens.k1 * index**2 + (index**2 - 1) / 2)
        cameras.append(replace(camera, lens=lens, port=None))
    priors = tuple(prior for prior in solution.network.priors if prior.parts[0][0] == "pose")
    return adjust(replace(solution.network, cameras=tuple(cameras), free_lens=True, priors=priors), None, 1e-2)
