"""The families of ring codes: their proportions, and which pattern is which id.

A code is a number whose highest bit is the first sector; sectors follow clockwise, seen from the printed side.
Radii are in radii of the centre dot.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from videogrammetry.targets._shapes import Artwork, arc, ring_part


@dataclass(frozen=True, eq=False)
class RingCode:
    bits: int
    inner: float
    outer: float
    id_of_code: Mapping[int, int]
    rim: float | None = None
    """The outer radius of a solid ring round the code, whose notch marks the first sector."""

    @property
    def ids(self) -> list[int]:
        return sorted(self.id_of_code.values())

    @property
    def paper_radius(self) -> float:
        return (self.rim or self.outer) + 1

    def identify(self, sectors: Iterable[bool]) -> int | None:
        code = _number(sectors)
        return self.id_of_code.get(code if self.rim else _smallest_rotation(code, self.bits))

    def sectors(self, target: int) -> list[bool]:
        code = next(code for code, known in self.id_of_code.items() if known == target)
        return [digit == "1" for digit in f"{code:0{self.bits}b}"]

    def mirrored(self, target: int) -> int | None:
        """The id that the target's mirror image reads as, if any."""
        first, *rest = self.sectors(target)
        return self.identify([first, *rest[::-1]])

    def artwork(self, target: int) -> Artwork:
        span = 2 * np.pi / self.bits
        inked = np.flatnonzero(self.sectors(target))
        artwork = [arc(1.0), *(ring_part(self.inner, self.outer, k * span, (k + 1) * span) for k in inked)]
        if self.rim:
            artwork += [ring_part(self.outer, self.rim, k * span, (k + 1) * span) for k in range(1, self.bits)]
        return artwork


def _number(sectors: Iterable[bool]) -> int:
    return int("".join("1" if inked else "0" for inked in sectors), 2)


def _smallest_rotation(code: int, bits: int) -> int:
    return min((code >> k | code << (bits - k)) & (2**bits - 1) for k in range(bits))


def _even_necklaces(bits: int) -> list[int]:
    return [c for c in range(1, 2**bits - 1, 2) if c.bit_count() % 2 == 0 and c == _smallest_rotation(c, bits)]


@cache
def schneider(bits: int) -> RingCode:
    """Even parity and an opposite pair of inked sectors; ids ascend from 1."""
    codes = [code for code in _even_necklaces(bits) if code & code >> bits // 2]
    return RingCode(bits, 2.0, 3.0, {code: number for number, code in enumerate(codes, 1)})


@cache
def metashape(bits: int) -> RingCode:
    """Even parity, four or more inked sectors, and spread over more than half the ring; ids ascend from 1."""
    codes = [code for code in _even_necklaces(bits) if code.bit_count() >= 4 and code >= 2 ** (bits // 2)]
    return RingCode(bits, 2.25, 3.5, {code: number for number, code in enumerate(codes, 1)})


def photomodeler_rad(id_of_raw_code: Mapping[int, int] | None = None) -> RingCode:
    """The id is the raw code, the 11 sectors after the notch, unless a table gives other ids."""
    family = RingCode(12, 2.0, 3.23, {2**11 + raw: raw for raw in range(2**11)}, rim=4.55)
    if id_of_raw_code is None:
        return family
    return replace(family, id_of_code={2**11 + raw: target for raw, target in id_of_raw_code.items()})


SHEET_SECTORS = {1001: (2, 3, 4, 5, 6), 1002: (0, 1, 4, 5), 1003: (1, 3, 6), 1004: (1, 3, 5, 7)}
"""The inked sectors of the calibration sheet's targets, anticlockwise from 22.5°."""
SHEET_DOT_RADIUS = 0.111
"""In pitches of the sheet's grid."""


@cache
def photomodeler_sheet() -> RingCode:
    codes = {_smallest_rotation(sum(2**k for k in inked), 8): target for target, inked in SHEET_SECTORS.items()}
    return RingCode(8, 0.282 / SHEET_DOT_RADIUS, 0.476 / SHEET_DOT_RADIUS, codes)
