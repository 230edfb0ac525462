"""Every dot's path through the run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from videogrammetry._arrays import Floats, Ints
from videogrammetry._progress import Progress, silent
from videogrammetry._wording import ranges
from videogrammetry.targets._marks import Marks
from videogrammetry.tracking._epoch import EpochPoints, EpochSolver
from videogrammetry.tracking._gaps import fill_gaps
from videogrammetry.tracking._identities import identify
from videogrammetry.tracking._rig import Rig
from videogrammetry.tracking._setup import Setup


@dataclass(frozen=True, eq=False)
class Tracks:
    epochs: list[EpochPoints]
    ids: list[Ints]
    """For each epoch's points; -1 for one that is not a dot."""
    filled: Floats
    """(epoch, id, 3) estimates for hidden dots; NaN elsewhere."""
    filled_sigmas: Floats
    warnings: tuple[str, ...]

    @property
    def residuals_px(self) -> list[Floats]:
        """For each epoch, those (camera, dot, 2) of its dots."""
        return [epoch.residuals_px[:, ids >= 0] for epoch, ids in zip(self.epochs, self.ids, strict=True)]


def track(
    setup: Setup, rig: Rig, epochs: Mapping[int, Sequence[Marks]], times: Floats, progress: Progress = silent
) -> Tracks:
    """Measure the dots in every epoch and give them lasting ids."""
    numbers, solver = list(epochs), EpochSolver(setup, rig)
    solved: dict[int, EpochPoints] = {}

    def sweep(order: Sequence[int], neighbour: EpochPoints | None) -> None:
        for number in order:
            if number not in solved or (solved[number].ambiguous and neighbour):
                solved[number] = solver.solve(number, epochs[number], neighbour)
                progress("Matching dots", len(solved), len(numbers))
            neighbour = solved[number] if len(solved[number].points) else neighbour

    # What is sure in one epoch settles the next, so the way back mends what was ambiguous on the way out.
    start = min((numbers.index(number) for number in setup.matches if number in epochs), default=0)
    sweep(numbers[start:], None)
    sweep(numbers[::-1], None)
    results = [solved[number] for number in numbers]

    spacing = rig.stations.scene.spacing
    identities = identify([r.points for r in results], [r.normals for r in results], times, spacing)
    count = max(ids.max(initial=-1) for ids in identities.ids) + 1
    places, sigmas = np.full((len(results), count, 3), np.nan), np.full((len(results), count), np.nan)
    for row, (result, ids) in enumerate(zip(results, identities.ids, strict=True)):
        places[row, ids[ids >= 0]], sigmas[row, ids[ids >= 0]] = (
            result.points[ids >= 0],
            result.sigmas[ids >= 0].max(axis=1),
        )
    warnings = []
    if unsure := [number for number in numbers if solved[number].ambiguous]:
        warnings.append(
            f"In frames {ranges(unsure)} some dots match between the cameras in more than one way, and are left out. "
            "Give three or more of them under `[[matches]]`."
        )
    if identities.doubtful:
        warnings.append(
            f"At frames {ranges(numbers[row] for row in identities.doubtful)} the dots move so far that their ids may "
            "have slipped by one dot. Surfaces and volumes are not affected. Film faster, or use irregular dots."
        )
    return Tracks(results, identities.ids, *fill_gaps(places, sigmas, spacing), tuple(warnings))
