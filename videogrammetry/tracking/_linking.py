"""Which point of one epoch is which of the next. A hidden dot is carried along by its neighbours until it returns."""

import math
from dataclasses import dataclass

import numpy as np

from videogrammetry._arrays import Bools, Floats, Ints
from videogrammetry._jit import jit
from videogrammetry._neighbours import Neighbours
from videogrammetry._small import dot, plus, row_of
from videogrammetry.tracking._motion import carry

ESTABLISHED = 3  # sightings
LEAST_JUMP = 0.02  # spacings
_GATE = 0.35  # spacings along the surface; three times as much is allowed across it


@dataclass(frozen=True, eq=False)
class _Link:
    tracks: Ints
    points: Ints
    slips: Floats
    """How far each point is from where its neighbours put it, in spacings."""

    @property
    def score(self) -> float:
        return float(np.sum(1 / (1 + (self.slips / 0.04) ** 2)))


class Linker:
    def __init__(self, spacing: float) -> None:
        self.spacing = spacing
        self.places: Floats = np.empty((0, 3))
        self.velocities: Floats = np.empty((0, 3))
        self.sightings, self.visible = np.empty(0, int), np.empty(0, bool)
        self.moving = False

    def keep(self, tracks: Bools) -> None:
        self.places, self.velocities = self.places[tracks], self.velocities[tracks]
        self.sightings, self.visible = self.sightings[tracks], self.visible[tracks]

    def step(
        self, points: Floats, normals: Floats, neighbours: Neighbours, elapsed: float, settled: bool
    ) -> tuple[Ints, Floats, bool]:
        """Each point's track and slip (NaN unless it was seen just before), and whether the link is in doubt.

        If all were `settled` among their neighbours in the last step, keeping their velocities is test enough.
        """
        self.points, self.normals, self.neighbours = points, np.ascontiguousarray(normals), neighbours
        tracks, slips, doubtful = np.full(len(points), -1), np.full(len(points), np.nan), False
        if len(self.places):
            link, doubtful = self._best_link(self.places + self.velocities * elapsed, settled)
            link = self._with_returning(link)
            tracks[link.points] = link.tracks
            slips[link.points] = np.where(self.visible[link.tracks], link.slips, np.nan)
            self._advance(link, elapsed)
        if len(new := np.flatnonzero(tracks < 0)):
            tracks[new] = len(self.places) + np.arange(len(new))
            beside = Neighbours(self.places).nearest(points[new])[1][:, 0]
            self.velocities = np.vstack([self.velocities, self.velocities[beside] if len(self.places) else 0 * points])
            self.places = np.vstack([self.places, points[new]])
            self.sightings = np.concatenate([self.sightings, np.zeros(len(new), int)])
        self.sightings[tracks] += 1
        self.visible = _among(len(self.places), tracks)
        return tracks, slips, doubtful

    def _advance(self, link: _Link, elapsed: float) -> None:
        self.moving = len(link.tracks) > 0
        if self.moving:
            guides, moves = self._guides(link)
            others = np.flatnonzero(~_among(len(self.places), guides))
            self.velocities[guides] = moves / elapsed
            if len(others):
                carried = carry(self.places, guides, moves, others, self.spacing).moves
                self.velocities[others] = carried / elapsed
                self.places[others] += carried
            self.places[link.tracks] = self.points.take(link.points, axis=0)

    def _moves(self, tracks: Ints, points: Ints) -> Floats:
        return self.points.take(points, axis=0) - self.places.take(tracks, axis=0)

    def _guides(self, link: _Link) -> tuple[Ints, Floats]:
        """The tracks to judge the movement by. One that has just come back would add the error of its estimate."""
        seen = self.visible[link.tracks]
        tracks, points = (link.tracks[seen], link.points[seen]) if seen.sum() >= 3 else (link.tracks, link.points)
        return tracks, self._moves(tracks, points)

    def _pair(self, tracks: Ints, expected: Floats) -> _Link:
        """Each of `tracks` with the point at its `expected` place; a point goes to the track with the best claim."""
        nearest = self.neighbours.nearest(expected, 3, 3 * _GATE * self.spacing)[1]
        new = self.sightings[tracks] < ESTABLISHED
        claimants, slips = _claims(self.points, self.normals, expected, nearest, new, self.spacing)
        points = np.flatnonzero(claimants >= 0)
        return _Link(tracks[claimants[points]], points, slips[points])

    def _spread(self, link: _Link, reach: float) -> _Link:
        """Pair again by the neighbours' movement, out to `reach` spacings from those paired, until nothing changes."""
        everyone = np.arange(len(self.places))
        most = 0
        while len(link.tracks) > max(most, 2):
            most = len(link.tracks)
            carried = carry(self.places, *self._guides(link), everyone, self.spacing)
            near = everyone[carried.distances < reach]
            link = self._pair(near, (self.places + carried.moves).take(near, axis=0))
            if len(link.tracks) == len(self.points):
                break
        return link

    def _with_returning(self, link: _Link) -> _Link:
        """Dots that were hidden together have drifted together, so those found again show where the rest are."""
        while 3 <= len(link.tracks) < min(len(self.points), len(self.places)):
            lost = np.flatnonzero(~_among(len(self.places), link.tracks))
            carried = carry(self.places, link.tracks, self._moves(link.tracks, link.points), lost, self.spacing)
            near = carried.distances < 2.5
            more = self._pair(lost[near], (self.places[lost] + carried.moves)[near])
            new = ~_among(len(self.points), link.points)[more.points]
            if not new.any():
                break
            link = _Link(
                np.append(link.tracks, more.tracks[new]),
                np.append(link.points, more.points[new]),
                np.append(link.slips, more.slips[new]),
            )
        return link

    def _best_link(self, expected: Floats, settled: bool) -> tuple[_Link, bool]:
        first = self._pair(np.arange(len(expected)), expected)
        if settled and len(first.points) == len(self.points) and first.slips.max() < LEAST_JUMP:
            return first, False
        usual, visible = self._spread(first, np.inf), int(self.visible.sum())
        surprise = np.sort(first.slips)[len(first.slips) // 2] if len(first.slips) else np.inf
        if self.moving and surprise < 0.15 and usual.score > 0.75 * min(len(self.points), visible):
            return usual, False
        most = max(len(self.points), visible)
        if surprise < 0.25 and len(usual.tracks) >= most - 0.3 * np.sqrt(most):  # any shift would lose a whole row
            return usual, False
        links = [usual, *self._other_links(expected)]
        best = max(links, key=lambda link: link.score)
        if best.score < 1.02 * usual.score + 2:
            best = usual
        close = [link for link in links if link.score > 0.98 * best.score and _agreement(link, best) < 0.5]
        return (self._spread(best, np.inf) if best is not usual else best), bool(close and surprise > 0.25)

    def _other_links(self, expected: Floats) -> list[_Link]:
        """Suppose that a small patch went to each of the points near it, and follow what that implies."""
        links, visible = [], np.flatnonzero(self.visible)
        places = self.places[visible]
        closeness, around = self.neighbours.nearest(expected[visible])[0][:, 0], Neighbours(places)
        middle = np.median(places[closeness <= np.median(closeness)], axis=0, keepdims=True)
        patch = visible[around.nearest(places[around.nearest(middle)[1][0]], min(9, len(visible)))[1][0]]
        for point in self.neighbours.nearest(expected[patch[:1]], min(13, len(self.points)))[1][0]:
            seed = self._pair(patch, expected[patch] + self.points[point] - expected[patch[0]])
            if len(seed.tracks) >= 0.6 * len(patch):
                links.append(self._spread(seed, 3.0))
        return links


def _among(count: int, rows: Ints) -> Bools:
    among = np.zeros(count, bool)
    among[rows] = True
    return among


@jit
def _claims(
    points: Floats, normals: Floats, expected: Floats, nearest: Ints, new: Bools, spacing: float
) -> tuple[Ints, Floats]:
    """For each point, the row of `expected` with the best claim to it or -1, and their distance in spacings."""
    claimants, slips, costs = np.full(len(points), -1), np.empty(len(points)), np.full(len(points), np.inf)
    for i in range(len(expected)):
        best, least, slip = -1, _GATE, 0.0
        for point in nearest[i]:
            if point >= 0:
                miss = plus(row_of(points, point), -1.0, row_of(expected, i))
                distance = math.sqrt(dot(miss, miss) - dot(miss, row_of(normals, point)) ** 2 * 8 / 9) / spacing
                if distance < least:
                    best, least, slip = point, distance, math.sqrt(dot(miss, miss)) / spacing
        if best >= 0 and least + 0.1 * new[i] < costs[best]:
            claimants[best], slips[best], costs[best] = i, slip, least + 0.1 * new[i]
    return claimants, slips


def _agreement(first: _Link, second: _Link) -> float:
    pairs = set(zip(first.tracks.tolist(), first.points.tolist(), strict=True))
    shared = pairs.intersection(zip(second.tracks.tolist(), second.points.tolist(), strict=True))
    return len(shared) / max(len(pairs), 1)
