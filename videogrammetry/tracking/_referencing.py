"""Which marks in the cameras are the same dot."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from videogrammetry._arrays import Bools, Floats, Ints, unit
from videogrammetry._jit import jit
from videogrammetry._small import median_of
from videogrammetry.optics._camera import Camera
from videogrammetry.targets._marks import Dots
from videogrammetry.tracking._candidates import Matches, find_candidates, gathered
from videogrammetry.tracking._discs import without_eccentricity
from videogrammetry.tracking._growth import Grower
from videogrammetry.tracking._quadrics import NEIGHBOURS, Quadrics, fit_quadrics
from videogrammetry.tracking._reflections import Mirror
from videogrammetry.tracking._rivals import Evidence

_LEAST_SHEET = 5
_LEAST_SUPPORT = 0.7
_MOST_TRIES = 40


@dataclass(frozen=True, eq=False)
class Scene:
    """What is known of the dots before any is matched."""

    spacing: float
    diameter: float | None
    targets: Floats
    """(n, 3) the coded targets, which stand round the membrane."""
    target_radii: Floats
    bounds: Floats | None = None
    """(2, 3) the lowest and highest coordinates that a dot can have."""
    mirror: Mirror | None = None


@dataclass(frozen=True, eq=False)
class Referencing:
    matches: Matches
    surface: Quadrics | None
    ambiguous: int
    """How many dots were left out because they fit two surfaces equally well."""

    def centred_marks(self, cameras: Sequence[Camera], dots: Sequence[Dots]) -> Floats:
        """The images (camera, n, 2) of the matched dots' true centres."""
        marks = gathered(dots, self.matches.marks, "centres")
        return without_eccentricity(cameras, self.matches.points, marks, self.matches.discs, self.surface)

    def only(self, rows: Bools) -> "Referencing":
        matches = self.matches[rows]
        return Referencing(matches, fit_quadrics(matches.points, matches.normals), self.ambiguous)


def reference(
    cameras: Sequence[Camera],
    dots: Sequence[Dots],
    scene: Scene,
    tolerance_px: float,
    given: Floats | None = None,
    expected: Floats | None = None,
) -> Referencing:
    """Match one epoch's dots. `given` and `expected` points (n, 3) settle what the images leave open."""
    candidates = find_candidates(cameras, dots, tolerance_px, scene.diameter, scene.targets.mean(axis=0))
    candidates = candidates[_allowed(candidates.points, scene)]
    grower = Grower(candidates, scene.spacing, tolerance_px)
    evidence = Evidence(cameras, dots, scene.spacing, given, expected)
    taken, tried = np.zeros(grower.mark_count, bool), np.zeros(len(candidates), bool)
    sheets, ambiguous = [], 0
    for _ in range(_MOST_TRIES):
        supports = np.where(tried | taken[grower.marks].any(axis=1), 0, grower.supports)
        if supports.max(initial=0) < _LEAST_SUPPORT:
            break
        sheet = grower.grow(int(supports.argmax()), taken)
        tried[sheet] = True
        if len(sheet) < _LEAST_SHEET:
            continue
        contenders = [sheet, *_rivals(grower, sheet, supports, taken)]
        sheet, sure = _winner(contenders, candidates, evidence)
        for claimed in [sheet] if sure else contenders:
            taken[grower.marks[claimed]] = True
        taken[-1] = False
        if sure:
            sheets.append(sheet)
        else:
            ambiguous += len(sheet)
    matches = candidates[np.concatenate([np.empty(0, int), *_anchored(sheets, candidates, scene)])]
    # A handful in doubt beside a sure sheet are specks that happen to lie in a plane.
    return Referencing(*_without_strays(matches), ambiguous if ambiguous > 0.1 * len(matches) else 0)


def _allowed(points: Floats, scene: Scene) -> Bools:
    allowed = (cdist(scene.targets, points) > scene.target_radii[:, None]).all(axis=0)
    if scene.bounds is not None:
        allowed &= ((points >= scene.bounds[0]) & (points <= scene.bounds[1])).all(axis=1)
    if scene.mirror:
        allowed &= scene.mirror.heights(points) < 0
    return allowed


def _rivals(grower: Grower, sheet: Ints, supports: Floats, taken: Bools) -> list[Ints]:
    """The other sheets of some size that want the same marks."""
    wanted = np.zeros_like(taken)
    wanted[grower.marks[sheet]] = True
    wanted[-1] = False
    open_seeds = wanted[grower.marks].any(axis=1) & (supports > 0.4 * np.median(supports[sheet]))
    open_seeds[sheet] = False
    rivals = []
    for _ in range(_MOST_TRIES):
        if not open_seeds.any():
            break
        rival = grower.grow(int(np.argmax(supports * open_seeds)), taken)
        open_seeds[rival] = False
        if len(rival) >= max(_LEAST_SHEET, len(sheet) / 3) and np.isin(rival, sheet).mean() < 0.7:
            rivals.append(rival)
    return rivals


def _winner(contenders: list[Ints], candidates: Matches, evidence: Evidence) -> tuple[Ints, bool]:
    """The best of the sheets, and whether it beats every other."""
    best, *others = sorted(contenders, key=len, reverse=True)
    beaten = []
    for other in others:
        if evidence.prefer(candidates[best], candidates[other]) < 0:
            best, other = other, best
        beaten.append(other)
    distinct = [other for other in beaten if np.isin(other, best).mean() < 0.7]
    return best, all(evidence.prefer(candidates[best], candidates[other]) > 0 for other in distinct)


def _anchored(sheets: list[Ints], candidates: Matches, scene: Scene) -> list[Ints]:
    """The main sheet among the coded targets, and those that continue it. A reflection does neither."""
    if len(sheets) < 2:
        return sheets
    middle = scene.targets.mean(axis=0)
    distances = np.array([np.linalg.norm(candidates.points[sheet] - middle, axis=1).mean() for sheet in sheets])
    sizes = np.array([len(sheet) for sheet in sheets])
    main = int(np.argmin(np.where(sizes >= sizes.max() / 4, distances, np.inf)))
    kept, waiting = [sheets[main]], sheets[:main] + sheets[main + 1 :]
    while joining := [s for s in waiting if _continues(candidates[s], candidates[np.concatenate(kept)], scene)]:
        kept += joining
        waiting = [sheet for sheet in waiting if not any(sheet is other for other in joining)]
    return kept


def _continues(part: Matches, whole: Matches, scene: Scene) -> bool:
    gaps, nearest = KDTree(whole.points).query(part.points)
    edge = np.argsort(gaps)[:_LEAST_SHEET]
    normals = unit(part.normals[edge] + whole.normals[nearest[edge]])
    heights = np.abs(((part.points[edge] - whole.points[nearest[edge]]) * normals).sum(axis=1))
    size = np.log(np.median(part.radii) / np.median(whole.radii))
    # A mirror image meets its original at the same slope as an arc would, so it must lie among the targets too.
    middle = scene.targets.mean(axis=0)
    among = (
        np.linalg.norm(part.points.mean(axis=0) - middle) < 1.2 * np.linalg.norm(scene.targets - middle, axis=1).max()
    )
    near = np.median(gaps[edge]) < (0.4 * len(part) + 2) * scene.spacing
    return bool(among and near and np.median(heights / gaps[edge]) < 0.3 and abs(size) < 0.15)


def _without_strays(matches: Matches) -> tuple[Matches, Quadrics | None]:
    """Drop what is unlike the dots round it: off their surface, or of another size. The worst of a group goes first."""
    surface = fit_quadrics(matches.points, matches.normals)
    for _ in range(4):
        if not (surface and (strays := _strays(surface.neighbours, surface.heights, matches.radii)).any()):
            break
        matches = matches[~strays]
        surface = fit_quadrics(matches.points, matches.normals)
    return matches, surface


@jit
def _strays(neighbours: Ints, heights: Floats, radii: Floats) -> Bools:
    count = len(heights)
    strangeness, sizes, work = np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        for k in range(NEIGHBOURS):
            work[k] = radii[neighbours[i, k]]
        sizes[i] = abs(np.log(radii[i] / median_of(work, NEIGHBOURS)))
        for k in range(NEIGHBOURS):
            work[k] = heights[neighbours[i, k]]
        strangeness[i] = heights[i] / (0.04 + 5 * median_of(work, NEIGHBOURS)) if heights[i] > 0.04 else 0.0
    for i in range(count):
        work[i] = sizes[i]
    widest, strays = 0.15 + 5 * median_of(work, count), np.zeros(count, np.bool_)
    for i in range(count):
        strangeness[i] = max(strangeness[i], sizes[i] / widest)
    for i in range(count):
        strays[i] = strangeness[i] > 1
        for k in range(NEIGHBOURS):
            strays[i] &= strangeness[i] >= strangeness[neighbours[i, k]]
    return strays
