"""Sensor records: tables of text, workbooks, LabVIEW measurement files and TDMS."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from videogrammetry._arrays import Floats
from videogrammetry._errors import InputError
from videogrammetry.formats._cells import COMMENT, Rows, is_number, row_of_units, splittings, workbook, wrong_width
from videogrammetry.formats._channels import Channel, Record, channel, in_seconds, split_heading, time_places
from videogrammetry.formats._clock import clock_seconds, is_clock
from videogrammetry.formats._columns import MISSING, Body, body_of_rows, body_of_text, without_remarks
from videogrammetry.formats._headings import is_unit, plain_name
from videogrammetry.formats._lvm import read_lvm
from videogrammetry.formats._tdms import read_tdms
from videogrammetry.formats._text import decoded, read_bytes

__all__ = ["Record", "read_record"]

MAX_RECORD_BYTES = 1_000_000_000
_HEADER_WITHIN = 200  # lines
_ROWS_UNDER_HEADER = 6  # of units, gains and the like


@dataclass(frozen=True)
class _Header:
    headings: list[str]
    units: list[str]
    rows: list[list[str]]
    """Those that a logger repeats when it starts again."""
    first_line: int
    """Of the values."""


def read_record(path: Path, rate_hz: float | None = None) -> Record:
    """The kind of file is told by its content. `rate_hz` spaces the samples evenly, in place of the file's times."""
    if rate_hz is not None and not 0 < rate_hz < np.inf:
        raise InputError(f"The sampling rate must be above zero, but is {rate_hz:g}.")
    record = _read(path, timed=rate_hz is None)
    if not record.channels:
        raise InputError(f"{path} has no channel of numbers beside its times. Check that it is the right file.")
    if rate_hz is None:
        return record
    return replace(record, channels=tuple(replace(c, samples=partial(_at_rate, c, rate_hz)) for c in record.channels))


def _at_rate(found: Channel, rate_hz: float) -> tuple[Floats, Floats]:
    values = found.samples()[1]
    return np.arange(len(values)) / rate_hz, values


def _read(path: Path, timed: bool) -> Record:
    raw = read_bytes(path, MAX_RECORD_BYTES)
    if raw.startswith((b"TDSm", b"TDSh")):
        return read_tdms(path, raw, timed)
    if (sheets := workbook(path, raw)) is not None:
        return _from_sheets(path, sheets, timed)
    text = decoded(path, raw)[0]
    del raw
    if text.startswith("LabVIEW Measurement"):
        return read_lvm(path, text, timed)
    cuts = list(splittings("\n".join(text[:1_000_000].split("\n")[:_HEADER_WITHIN])))
    for find in (_timed_header,) if timed else (_timed_header, _untimed_header):
        for separator, rows in cuts:
            if header := find(rows, separator):
                return _from_table(header, body_of_text(path, text, separator, header.first_line), timed)
    raise _no_header(path, cuts[0][1] if cuts else [], timed)


def _from_sheets(path: Path, sheets: list[Rows], timed: bool) -> Record:
    """Every sheet that holds a record adds its channels."""
    records = []
    for rows in sheets:
        top = rows[:_HEADER_WITHIN]
        if header := _timed_header(top, "sheet") or (None if timed else _untimed_header(top, "sheet")):
            body = body_of_rows(path, [row for row in rows if row[0] >= header.first_line], "sheet")
            records.append(_from_table(header, body, timed))
    if not records:
        raise _no_header(path, sheets[0] if sheets else [], timed)
    headings = [found.heading for record in records for found in record.channels]
    channels = tuple(
        replace(found, heading=f"{number}/{found.heading}") if headings.count(found.heading) > 1 else found
        for number, record in enumerate(records, 1)
        for found in record.channels
    )
    return Record(path, channels, tuple(warning for record in records for warning in record.warnings))


def _no_header(path: Path, rows: Rows, timed: bool) -> InputError:
    start = f"starts with `{', '.join(rows[0][1])[:80]}`" if rows else "is empty"
    start = start if start.isprintable() else "is not text, a workbook or TDMS"
    if not timed:
        return InputError(f"{path} needs columns of numbers, but {start}. Check that it is the right file.")
    return InputError(
        f"{path} needs a column of times with values under it, but {start}. "
        "Head the columns like `time (s), WG1 (mm)`, or give the sampling rate."
    )


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_clock(cell)


def _timed_header(rows: Rows, separator: str) -> _Header | None:
    """The first row that names a time, and has times below it."""
    for start, (_, cells) in enumerate(rows):
        places = time_places(cells)
        if len(cells) < 2 or not places or any(is_clock(cell) for cell in cells):
            continue
        below = [index for index in range(start + 1, len(rows)) if not COMMENT.match(rows[index][1][0])]
        for index in below[: _ROWS_UNDER_HEADER + 1]:
            row = rows[index][1]
            if any(_is_value(row[place]) for place in places if place < len(row)):
                return _header(cells, [under for _, under in rows[start + 1 : index]], rows[index][0], separator)
            if time_places(row) and not any(map(is_unit, row)):
                break
    return None


def _untimed_header(rows: Rows, separator: str) -> _Header | None:
    for index, (line, cells) in enumerate(rows):
        if any(map(is_number, cells)) and all(is_number(cell) or MISSING.fullmatch(cell) for cell in cells):
            above = [row for _, row in rows[max(index - 2, 0) : index] if len(row) >= len(cells)]
            above = above if above and any(map(is_unit, above[-1])) else above[-1:]
            above = above or [[str(place + 1) for place in range(len(cells))]]
            return _header(above[0], above[1:], line, separator)
    return None


def _header(headings: list[str], under: list[list[str]], first_line: int, separator: str) -> _Header:
    worded = [row for row in under if not any(map(is_number, row)) and not COMMENT.match(row[0])]
    stated = max([*worded, *under], key=lambda row: sum(map(is_unit, row)), default=[])
    stated = stated if stated in worded or any(map(is_unit, stated)) else []
    units = [unit.lstrip("# ") for unit in row_of_units(stated, len(headings), separator)]
    return _Header([headings[0].lstrip("#% "), *headings[1:]], units, [headings, *under], first_line)


def _from_table(header: _Header, body: Body, timed: bool) -> Record:
    """Each channel goes by the nearest column of times on its left, or else by the first."""
    body, width = without_remarks(body, header.rows), len(header.headings)
    if (wrong := np.flatnonzero(body.widths != width if body.separator == " " else body.widths > width)).size:
        raise wrong_width(body.path, body.lines[wrong[0]], body.widths[wrong[0]], width)
    places = time_places(header.headings)
    clocks = {place: _times(header, body, place) for place in places if timed}
    # Clock times share one zero, so that channels with columns of their own stay in step.
    by_clock = [place for place in clocks if _by_clock(body, place)]
    zero = min((np.nanmin(clocks[place][0]) for place in by_clock), default=0.0)
    channels = []
    for place, heading in enumerate(header.headings):
        if heading and place not in places and _holds_numbers(body, place):
            own = max((p for p in clocks if p < place), default=min(clocks, default=-1))
            times = clocks[own][0] - zero * (own in by_clock) if timed else np.empty(0)
            channels.append(channel(heading, header.units[place], partial(_samples, body, place, heading, times)))
    return Record(body.path, tuple(channels), tuple(dict.fromkeys(w for _, found in clocks.values() for w in found)))


def _samples(body: Body, place: int, heading: str, times: Floats) -> tuple[Floats, Floats]:
    return times, body.numbers(place, heading)


def _first_cells(body: Body, place: int) -> list[str]:
    top = body.rows(slice(_HEADER_WITHIN)).texts(place).to_pylist()
    return [cell for cell in top if not MISSING.fullmatch(cell)]


def _holds_numbers(body: Body, place: int) -> bool:
    cells = _first_cells(body, place)
    return not cells or any(map(is_number, cells))


def _by_clock(body: Body, place: int) -> bool:
    return any(map(is_clock, _first_cells(body, place)))


def _times(header: _Header, body: Body, place: int) -> tuple[Floats, list[str]]:
    heading = header.headings[place]
    if not _by_clock(body, place):
        unit = header.units[place] if is_unit(header.units[place]) else split_heading(heading)[1]
        return in_seconds(body.path, heading, unit, body.numbers(place, heading))
    times, filled = np.full(len(body), np.nan), body.filled(place)
    rows = body.rows(filled)
    dated = [p for p, name in enumerate(header.headings) if plain_name(name) in ("date", "datum") and p != place]
    times[filled] = clock_seconds(body.path, rows.texts(place), rows.lines, rows.texts(dated[0]) if dated else None)
    return times, []
