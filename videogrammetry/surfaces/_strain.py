"""Strain and curvature at each dot, from a cubic surface through it and its neighbours.

The same fit is made to the dots where they were and where they are, so a rigid motion gives exactly no strain. It is
cubic because a lower order takes a fold's chords for its arcs, and finds a bent sheet compressed.
"""

import math
from typing import NamedTuple

import numpy as np

from videogrammetry._arrays import Floats, Ints
from videogrammetry._jit import jit, jit_helper
from videogrammetry._neighbours import Neighbours
from videogrammetry._small import Vector, cross, dot, factorise, plus, row_of, substitute, tangents_of, unit_of

_STENCIL, _LEAST, _TERMS = 21, 12, 10
_LARGEST_GAIN = 6.0  # how much a slope may magnify the points' noise, per spacing; beyond it the dots lie in a line


class Strains(NamedTuple):
    """Changes of length, and of area, over their first values. NaN where a dot is missing or has too few neighbours."""

    largest: Floats
    smallest: Floats
    area: Floats
    sigma: Floats
    """Of a principal strain, were the points' errors independent."""


class Curvatures(NamedTuple):
    """In 1 / length; positive where the surface bulges towards the viewpoint."""

    largest: Floats
    smallest: Floats


def strains(before: Floats, now: Floats, sigmas: Floats) -> Strains:
    """For the same dots (n, 3) at two times; `sigmas` (n,) are those of a coordinate of their displacements."""
    table = _fitted(before, now, np.zeros(3))
    first, second = table[:, 0], table[:, 1]
    return Strains(first - 1, second - 1, first * second - 1, table[:, 4] * sigmas)


def curvatures(points: Floats, viewpoint: Floats) -> Curvatures:
    return Curvatures(*_fitted(points, points, np.asarray(viewpoint, float))[:, 2:4].T)


def _fitted(before: Floats, now: Floats, viewpoint: Floats) -> Floats:
    table, known = np.full((len(now), 5), np.nan), np.flatnonzero(np.isfinite(before[:, 0] + now[:, 0]))
    if len(known) >= _LEAST:
        before, now = before.take(known, axis=0), now.take(known, axis=0)
        table[known] = _fit(before, now, *Neighbours(before).nearest(before, min(_STENCIL, len(known))), viewpoint)
    return table


@jit_helper
def _rough_normal(points: Floats, nearest: Ints) -> Vector:
    normal, middle = (0.0, 0.0, 0.0), row_of(points, nearest[0])
    for a in range(1, 9):
        for b in range(1, a):
            part = cross(plus(row_of(points, nearest[a]), -1.0, middle), plus(row_of(points, nearest[b]), -1.0, middle))
            normal = plus(normal, math.copysign(1.0, dot(normal, part)), part)
    return unit_of(normal)


@jit_helper
def _derivative(shares: Floats, points: Floats, nearest: Ints) -> Vector:
    total = (0.0, 0.0, 0.0)
    for k in range(len(nearest)):
        total = plus(total, shares[k], plus(row_of(points, nearest[k]), -1.0, row_of(points, nearest[0])))
    return total


@jit_helper
def _roots(xx: float, xy: float, yy: float, along: Vector, across: Vector) -> tuple[float, float]:
    """The eigenvalues of a quadratic form, against the metric of two tangents."""
    e, f, g = dot(along, along), dot(along, across), dot(across, across)
    skew, determinant = f / e, e * g - f * f
    xx, xy, yy = xx / e, (xy - skew * xx) / math.sqrt(determinant), (yy - skew * (2 * xy - skew * xx)) * e / determinant
    spread = math.sqrt((xx - yy) ** 2 / 4 + xy * xy)
    return (xx + yy) / 2 + spread, (xx + yy) / 2 - spread


@jit
def _fit(before: Floats, now: Floats, distances: Floats, neighbours: Ints, viewpoint: Floats) -> Floats:
    """Rows of the two stretches, the two curvatures, and the slope's gain on noise."""
    count, width = neighbours.shape
    table, matrix, column = np.full((count, 5), np.nan), np.empty((_TERMS, _TERMS)), np.empty(_TERMS)
    design, weights, shares = np.empty((_TERMS, width)), np.empty(width), np.empty((5, width))
    for i in range(count):
        nearest, spacing = neighbours[i], distances[i, 3]
        first, second = tangents_of(_rough_normal(before, nearest))
        for k in range(width):
            offset = plus(row_of(before, nearest[k]), -1.0, row_of(before, i))
            u, v = dot(offset, first) / spacing, dot(offset, second) / spacing
            for a, term in enumerate(
                (u, v, u * u / 2, u * v, v * v / 2, 1.0, u * u * u, u * u * v, u * v * v, v * v * v)
            ):
                design[a, k] = term
            weights[k] = 1 / (1 + (distances[i, k] / spacing) ** 2) ** 2
        for a in range(_TERMS):
            for b in range(a + 1):
                total = (1e-5 if a > 5 else 1e-9) * (a == b)
                for k in range(width):
                    total += weights[k] * design[a, k] * design[b, k]
                matrix[a, b] = total
        factorise(matrix, _TERMS)
        gain = 0.0
        for term in range(5):
            for a in range(_TERMS):
                column[a] = a == term
            substitute(matrix, column, _TERMS)
            for k in range(width):
                total = 0.0
                for a in range(_TERMS):
                    total += column[a] * design[a, k]
                shares[term, k] = weights[k] * total
                gain += shares[term, k] ** 2 * (term < 2)
        if not gain < _LARGEST_GAIN**2:
            continue
        along, across = _derivative(shares[0], now, nearest), _derivative(shares[1], now, nearest)
        was_along, was_across = _derivative(shares[0], before, nearest), _derivative(shares[1], before, nearest)
        most, least = _roots(dot(along, along), dot(along, across), dot(across, across), was_along, was_across)
        normal = unit_of(cross(along, across))
        side = math.copysign(1.0, dot(normal, plus(row_of(now, i), -1.0, (viewpoint[0], viewpoint[1], viewpoint[2]))))
        for term in range(3):
            column[term] = side * dot(normal, _derivative(shares[2 + term], now, nearest))
        table[i, 0], table[i, 1], table[i, 4] = math.sqrt(most), math.sqrt(least), math.sqrt(gain / 2) / spacing
        table[i, 2], table[i, 3] = _roots(column[0], column[1], column[2], along, across)
    return table
