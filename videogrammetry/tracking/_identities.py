"""Lasting ids for the points of successive epochs. A hidden dot is carried along by its neighbours until it returns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from videogrammetry._arrays import Bools, Floats, Ints
from videogrammetry.tracking._motion import carry

_GATE = 0.35  # spacings along the surface; three times as much is allowed across it
_ESTABLISHED = 3  # sightings


@dataclass(frozen=True, eq=False)
class Identities:
    ids: list[Ints]
    """For each epoch's points; -1 for a point that does not move with the membrane."""
    doubtful: list[int]
    """The epochs at which the whole pattern could as well have moved by one dot more."""


@dataclass(frozen=True, eq=False)
class _Link:
    tracks: Ints
    points: Ints
    slips: Floats
    """How far each point is from where its neighbours put it, in spacings."""

    @property
    def score(self) -> float:
        return float(np.sum(1 / (1 + (self.slips / 0.04) ** 2)))


class _Tracker:
    def __init__(self, spacing: float) -> None:
        self.spacing = spacing
        self.places: Floats = np.empty((0, 3))
        self.velocities: Floats = np.empty((0, 3))
        self.sightings, self.visible = np.empty(0, int), np.empty(0, int)
        self.moving = False

    def step(self, points: Floats, normals: Floats, elapsed: float) -> tuple[Ints, Floats, bool]:
        """Each point's track and slip (NaN unless it was seen just before), and whether the link is in doubt."""
        self.points, self.normals, self.tree = points, normals, KDTree(points)
        ids, slips, doubtful = np.full(len(points), -1), np.full(len(points), np.nan), False
        if len(self.places):
            link, doubtful = self._best_link(self.places + self.velocities * elapsed)
            link = self._with_returning(link)
            ids[link.points] = link.tracks
            slips[link.points] = np.where(np.isin(link.tracks, self.visible), link.slips, np.nan)
            self._advance(link, elapsed)
        new = np.flatnonzero(ids < 0)
        ids[new] = len(self.places) + np.arange(len(new))
        velocities = self.velocities[KDTree(self.places).query(points[new])[1]] if len(self.places) else 0 * points
        self.places, self.velocities = np.vstack([self.places, points[new]]), np.vstack([self.velocities, velocities])
        self.sightings = np.concatenate([self.sightings, np.zeros(len(new), int)])
        self.sightings[ids] += 1
        self.visible = ids
        return ids, slips, doubtful

    def _advance(self, link: _Link, elapsed: float) -> None:
        self.moving = len(link.tracks) > 0
        if self.moving:
            known, moves = self._guides(link.tracks, link.points)
            moves = carry(self.places, known, moves, np.arange(len(self.places)), self.spacing).moves
            self.velocities, self.places = moves / elapsed, self.places + moves
            self.places[link.tracks] = self.points[link.points]

    def _guides(self, tracks: Ints, points: Ints) -> tuple[Ints, Floats]:
        """The tracks to judge the movement by. One that has just come back would add the error of its estimate."""
        seen = np.isin(tracks, self.visible)
        if seen.sum() >= 3:
            tracks, points = tracks[seen], points[seen]
        return tracks, self.points[points] - self.places[tracks]

    def _pair(self, tracks: Ints, expected: Floats) -> _Link:
        """Each of `tracks` with the point at its `expected` place; a point goes to the track with the best claim."""
        nearest = self.tree.query(expected, np.arange(1, min(3, len(self.points)) + 1))[1]
        misses = (self.points[nearest] - expected[:, None]) / self.spacing
        across = (misses * self.normals[nearest]).sum(axis=2)
        squares = np.square(misses).sum(axis=2)
        rows, best = np.arange(len(tracks)), (squares - across**2 * 8 / 9).argmin(axis=1)
        points, distances = nearest[rows, best], np.sqrt(np.abs(squares - across**2 * 8 / 9)[rows, best])
        order = np.argsort(distances + 0.1 * (self.sightings[tracks] < _ESTABLISHED))
        order = order[distances[order] < _GATE]
        kept = order[np.unique(points[order], return_index=True)[1]]
        return _Link(tracks[kept], points[kept], np.sqrt(squares[rows, best])[kept])

    def _spread(self, link: _Link, reach: float) -> _Link:
        """Pair again by the neighbours' movement, out to `reach` spacings from those paired, until nothing changes."""
        everyone = np.arange(len(self.places))
        most = 0
        while len(link.tracks) > max(most, 2):
            most = len(link.tracks)
            carried = carry(self.places, *self._guides(link.tracks, link.points), everyone, self.spacing)
            near = everyone[carried.distances < reach]
            link = self._pair(near, self.places[near] + carried.moves[near])
            if len(link.tracks) == len(self.points):
                break
        return link

    def _with_returning(self, link: _Link) -> _Link:
        """Dots that were hidden together have drifted together, so those found again show where the rest are."""
        while 3 <= len(link.tracks) < min(len(self.points), len(self.places)):
            lost = np.setdiff1d(np.arange(len(self.places)), link.tracks)
            carried = carry(
                self.places, link.tracks, self.points[link.points] - self.places[link.tracks], lost, self.spacing
            )
            near = carried.distances < 2.5
            more = self._pair(lost[near], (self.places[lost] + carried.moves)[near])
            new = ~np.isin(more.points, link.points)
            if not new.any():
                break
            link = _Link(
                np.append(link.tracks, more.tracks[new]),
                np.append(link.points, more.points[new]),
                np.append(link.slips, more.slips[new]),
            )
        return link

    def _best_link(self, expected: Floats) -> tuple[_Link, bool]:
        first = self._pair(np.arange(len(expected)), expected)
        usual = self._spread(first, np.inf)
        surprise = np.median(first.slips) if len(first.slips) else np.inf
        if self.moving and surprise < 0.15 and usual.score > 0.75 * min(len(self.points), len(self.visible)):
            return usual, False
        most = max(len(self.points), len(self.visible))
        if surprise < 0.25 and len(usual.tracks) >= most - 0.3 * np.sqrt(most):  # any shift would lose a whole row
            return usual, False
        links = [usual, *self._other_links(expected, usual)]
        best = max(links, key=lambda link: link.score)
        if best.score < 1.02 * usual.score + 2:
            best = usual
        close = [link for link in links if link.score > 0.98 * best.score and _agreement(link, best) < 0.5]
        return (self._spread(best, np.inf) if best is not usual else best), bool(close and surprise > 0.25)

    def _other_links(self, expected: Floats, usual: _Link) -> list[_Link]:
        """Suppose that a small patch went to each of the points near it, and follow what that implies."""
        links, tree = [usual], KDTree(self.places[self.visible])
        closeness = self.tree.query(expected[self.visible])[0]
        middle = np.median(self.places[self.visible][closeness <= np.median(closeness)], axis=0)
        patch = self.visible[
            np.atleast_1d(tree.query(self.places[self.visible[tree.query(middle)[1]]], min(9, tree.n))[1])
        ]
        for point in np.atleast_1d(self.tree.query(expected[patch[0]], min(13, len(self.points)))[1]):
            seed = self._pair(patch, expected[patch] + self.points[point] - expected[patch[0]])
            if len(seed.tracks) >= 0.6 * len(patch):
                links.append(self._spread(seed, 3.0))
        return links[1:]


def _agreement(first: _Link, second: _Link) -> float:
    pairs = set(zip(first.tracks.tolist(), first.points.tolist(), strict=True))
    return len(pairs.intersection(zip(second.tracks.tolist(), second.points.tolist(), strict=True))) / max(
        len(pairs), 1
    )


def identify(points: Sequence[Floats], normals: Sequence[Floats], times: Floats, spacing: float) -> Identities:
    """Follow each epoch's `points` (n, 3), whose surface has the given `normals`, through time."""
    tracker = _Tracker(spacing)
    ids: list[Ints] = [np.empty(0, int)] * len(points)
    jumps: list[Floats] = [np.empty(0)] * len(points)
    doubtful = []
    filled = [epoch for epoch, own in enumerate(points) if len(own)]
    for epoch, before in zip(filled, filled[:1] + filled, strict=False):
        ids[epoch], slips, doubt = tracker.step(points[epoch], normals[epoch], times[epoch] - times[before])
        jumps[epoch] = _jumps(points[epoch], slips)
        doubtful += [epoch] * doubt
    sound = _moving_with_the_rest(points, ids, jumps, filled, tracker.sightings, spacing)
    kept = np.unique(np.concatenate([np.empty(0, int), *(own[good] for own, good in zip(ids, sound, strict=True))]))
    numbered = [np.where(good, np.searchsorted(kept, own), -1) for own, good in zip(ids, sound, strict=True)]
    return Identities(numbered, doubtful)


def _jumps(points: Floats, slips: Floats) -> Floats:
    """Each slip over the most that is natural where it is; NaN stays NaN."""
    known = np.isfinite(slips)
    if known.sum() < 10:
        return np.full(len(slips), np.nan)
    around = slips[known][KDTree(points[known]).query(points, 9)[1]]
    return slips / (0.02 + 3 * np.median(slips[known]) + 3 * np.median(around, axis=1))


def _moving_with_the_rest(
    points: Sequence[Floats], ids: list[Ints], jumps: list[Floats], filled: list[int], sightings: Ints, spacing: float
) -> list[Bools]:
    """A speck jumps against its neighbours at every step; a wrong match jumps out and back."""
    every_id, every_jump = np.concatenate(ids), np.concatenate(jumps)
    steps = np.bincount(every_id, np.isfinite(every_jump), len(sightings))
    restless = np.bincount(every_id, every_jump > 1, len(sightings)) > 0.5 * steps
    fleeting = sightings < min(_ESTABLISHED, len(filled) // 2)
    sound = [np.empty(0, bool)] * len(ids)
    for epoch, after in zip(filled, [*filled[1:], None], strict=False):
        onward = np.full(len(sightings), np.nan)
        if after is not None:
            onward[ids[after]] = jumps[after]
        spike = np.fmin(jumps[epoch], onward[ids[epoch]]) > 1
        # A dot that is seen only briefly is believed if it has a place of its own in the pattern.
        room = KDTree(points[epoch]).query(points[epoch], [2])[0][:, 0] / spacing
        sound[epoch] = ~(spike | restless[ids[epoch]] | (fleeting[ids[epoch]] & ~((room > 0.75) & (room < 1.3))))
    return sound
