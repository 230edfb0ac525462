"""Repeated noisy simulations of a whole run: board views, scale bars and marks are all drawn afresh."""

from collections import defaultdict

import numpy as np
from tanks import ORIGIN, bar, marks_of, measure, setup_of

from videogrammetry.accuracy._checks import check_lengths
from videogrammetry.adjustment._datum import Datum
from videogrammetry.calibration._calibrate import calibrate_views
from videogrammetry.optics._ports import FlatPort
from videogrammetry.simulation._marks import simulate_views
from videogrammetry.targets._chequered import Chessboard

BOARD = Chessboard(9, 6, 35.0)
CHECKS = [(1, 8), (2, 7), (3, 6), (0, 4), (5, 9)]


def errors_in_sigmas(tank, seeds, board_noise_px=0.1, noise_px=0.05, bar_sigma=0.05):
    """Each kind of result's actual errors over its stated sigmas."""
    scores = defaultdict(list)
    for seed in seeds:
        generator = np.random.default_rng([seed, 1])
        views = [simulate_views(camera, BOARD, 9, board_noise_px, generator) for camera in tank.cameras]
        housing = FlatPort(distance=30, thickness=10)
        calibrations = tuple(calibrate_views(own, BOARD, tank.cameras[0].size, housing) for own in views)
        bars = tuple(bar(tank, *ends, generator.normal(0, bar_sigma), bar_sigma) for ends in ((0, 9), (4, 5)))
        setup = setup_of(tank, calibrations=calibrations, datum=Datum({}, bars, (0, 5, 4)))
        measured = measure(tank, marks_of(tank, noise_px, seed), setup)

        epoch = measured.tracks.epochs[0]
        for index, (calibration, found, modes) in enumerate(
            zip(calibrations, epoch.cameras, epoch.camera_modes, strict=True)
        ):
            true = tank.camera(index, 0.0)
            scores["calibrations"] += [
                *(calibration.parameters - [*true.lens.parameters, *true.port.parameters]) / calibration.sigmas
            ]
            misses = [
                found.pose.centre + ORIGIN - true.pose.centre,
                found.pose.omega_phi_kappa_deg - true.pose.omega_phi_kappa_deg,
            ]
            scores["poses"] += [*np.concatenate(misses) / found.pose.sigmas(modes[:6] @ modes[:6].T)]
        sigmas = np.vstack(
            [e.sigmas[ids >= 0] for e, ids in zip(measured.tracks.epochs, measured.tracks.ids, strict=True)]
        )
        scores["points"] += [*(measured.score.errors / sigmas).ravel()]
        checks = check_lengths(measured.rig, [bar(tank, *ends) for ends in CHECKS])
        scores["check distances"] += [check.error / check.measured_sigma for check in checks]
        scores["volumes"] += [*measured.volume_errors / [volume.sigma for volume in measured.volumes]]
    return {kind: np.array(values) for kind, values in scores.items()}


def share_within_95(scores):
    return float(np.mean(np.abs(scores) < 1.96))
