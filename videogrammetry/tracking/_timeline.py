"""One camera's marks at any instant, between its frames if need be."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from videogrammetry._arrays import Floats, Ints
from videogrammetry.footage._epochs import frame_interval
from videogrammetry.targets._marks import Dots, Marks
from videogrammetry.tracking._motion import carry


@dataclass(frozen=True, eq=False)
class Timeline:
    times: Floats
    marks: Sequence[Marks]
    slack: float
    """A frame this close to an instant is taken to be of that instant."""

    def shifted(self, offset: float) -> "Timeline":
        return replace(self, times=self.times + offset)

    def at(self, time: float) -> Marks:
        """Marks that cannot be followed to the frames on both sides of `time` are left out."""
        gaps = self.times - time
        nearest = int(np.abs(gaps).argmin())
        if abs(gaps[nearest]) <= self.slack:
            return self.marks[nearest]
        after = int(np.searchsorted(self.times, time))
        if not 0 < after < len(self.times):
            return Marks()
        interval = frame_interval(self.times)
        if self.times[after] - self.times[after - 1] > 2.2 * interval or abs(gaps[nearest]) > 0.6 * interval:
            return Marks()
        frames = [k for k in range(after - 2, after + 2) if 0 <= k < len(gaps) and abs(gaps[k]) < 3.2 * interval]
        own = self.marks[nearest]
        dots = _interpolated(gaps[frames], self._dot_paths(frames, nearest))
        coded = _interpolated(gaps[frames], np.array([_same_ids(own, self.marks[k]) for k in frames]))
        return Marks(
            replace(own.dots, centres=dots)[np.isfinite(dots[:, 0])],
            replace(own.coded, centres=coded)[np.isfinite(coded[:, 0])],
        )

    def _dot_paths(self, frames: list[int], start: int) -> Floats:
        """(frame, dot, 2): where each dot of frame `start` is in each of `frames`."""
        count = len(self.marks[start].dots)
        paths = {start: self.marks[start].dots.centres}
        for step in (-1, 1):
            rows: Ints = np.arange(count)
            for frame in (k for k in frames[::step] if step * (k - start) > 0):
                there = self.marks[frame].dots
                rows = np.append(follow(self.marks[frame - step].dots, there), -1)[rows]
                paths[frame] = np.vstack([there.centres, [np.nan, np.nan]])[rows]
        return np.array([paths[frame] for frame in frames])


def follow(here: Dots, there: Dots) -> Ints:
    """The place in `there` of each dot of `here`, a frame apart, or -1."""
    rows = np.full(len(here), -1)
    if min(len(here), len(there)) < 5:
        return rows
    tree = KDTree(there.centres)
    distances, nearest = tree.query(here.centres, 2)
    sure = np.flatnonzero(distances[:, 0] < 0.4 * distances[:, 1])
    if len(sure) < 5:
        return rows
    places = np.column_stack([here.centres, np.zeros(len(here))])
    moves = np.column_stack([there.centres[nearest[:, 0]] - here.centres, np.zeros(len(here))])
    spacing = float(np.median(distances[:, 1]))
    expected = here.centres + carry(places, sure, moves[sure], np.arange(len(here)), spacing).moves[:, :2]
    distances, nearest = tree.query(expected, 2)
    good = (distances[:, 0] < 0.3 * distances[:, 1]) & (distances[:, 0] < 1 + 6 * np.median(distances[:, 0]))
    return np.where(good, nearest[:, 0], -1)


def _same_ids(here: Marks, there: Marks) -> Floats:
    found = dict(zip(there.coded.ids.tolist(), there.coded.centres, strict=True))
    return np.array([found.get(target, [np.nan, np.nan]) for target in here.coded.ids.tolist()]).reshape(-1, 2)


def _interpolated(gaps: Floats, paths: Floats) -> Floats:
    """At a gap of zero, the polynomial through each path's (frame, n, 2) known places, if they lie on both sides."""
    known = np.isfinite(paths[..., 0])
    weights = known.astype(float)
    for i, j in np.argwhere(~np.eye(len(gaps), dtype=bool)):
        weights[i] *= np.where(known[j], gaps[j] / (gaps[j] - gaps[i]), 1)
    straddled = known[gaps < 0][-1] & known[gaps > 0][0]
    return np.where(straddled[:, None], (weights[..., None] * np.nan_to_num(paths)).sum(axis=0), np.nan)
