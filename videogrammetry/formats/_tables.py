"""The one reader of tables: text with any usual separator and decimal mark, or an Excel workbook."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from videogrammetry._arrays import Floats
from videogrammetry._errors import InputError
from videogrammetry._limits import MAX_TABLE_ROWS
from videogrammetry._units import METRES_PER_UNIT
from videogrammetry.formats._text import read_bytes, read_text

_HEADER_WITHIN = 60  # rows
_SECONDS_PER_UNIT = {"s": 1.0, "sec": 1.0, "second": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9}
_SPELT_OUT = {"millimeter": "mm", "centimeter": "cm", "meter": "m", "inch": "in", "inche": "in"}
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eEdD][+-]?\d+)?")
_COMMENT = re.compile(r"#(?!##+$|N/A|[A-Z/0]+[!?]$)")  # a spreadsheet's errors start with # too
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(\{}\d{{3}})+"

Rows = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class Column:
    name: str
    aliases: tuple[str, ...] = ()
    unit: str | None = None
    """A unit of length, or "s": values are converted to it from whichever unit the table states."""
    whole: bool = False
    optional: bool = False
    zero_word: str | None = None
    """A word that stands for zero."""


def read_table(
    path: Path, columns: Sequence[Column], layouts: Sequence[Sequence[str | None]] = ()
) -> dict[str, Floats]:
    """The columns that are present, by name.

    A table without a header must have just the needed columns in order, or one of the further `layouts`, in which
    None is a column of text to pass over.
    """
    layouts = [[c.name for c in columns if not c.optional], *layouts]
    splittings = list(_splittings(path))
    for separator, rows in splittings:
        for start, (_, cells) in enumerate(rows[:_HEADER_WITHIN]):
            # A header may be written as a comment, but a comment that does not match the rows is no header.
            below = rows[start + 1][1] if start + 1 < len(rows) else cells
            if (len(below) == len(cells) or not cells[0].startswith("#")) and (places := _named(path, cells, columns)):
                return _values(path, rows, start, places, columns, separator, len(cells))
    for separator, rows in splittings:
        for start, (_, cells) in enumerate(rows[:_HEADER_WITHIN]):
            for layout in layouts:
                if len(cells) == len(layout) and all(
                    _is_number(c) == bool(name) for c, name in zip(cells, layout, strict=True)
                ):
                    above = rows[start - 1][1] if start else []
                    if len(above) == len(cells) and not above[0].startswith("#"):
                        raise _no_header(path, columns, above)
                    places = {name: (i, "") for i, name in enumerate(layout) if name}
                    return _values(path, rows, start - 1, places, columns, separator, len(cells))
    raise _no_header(path, columns, splittings[0][1][0][1] if splittings and splittings[0][1] else [])


def _no_header(path: Path, columns: Sequence[Column], found: list[str]) -> InputError:
    wanted = ", ".join(column.name for column in columns if not column.optional)
    return InputError(
        f"{path} needs the columns {wanted}, but has `{', '.join(found)[:80]}`. Name them in a header row."
    )


def _splittings(path: Path) -> Iterator[tuple[str, Rows]]:
    """Each way to cut the file into rows of cells, the likeliest first."""
    raw = read_bytes(path)
    if raw.startswith(b"PK\x03\x04"):
        yield from (("sheet", rows) for rows in _sheets(path, raw))
        return
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is in Excel's old format. Save it as .xlsx or CSV.")
    text = read_text(path)
    if text.count("\n") > MAX_TABLE_ROWS:
        raise InputError(f"{path} has over {MAX_TABLE_ROWS:,} rows, the limit. Thin it out.")
    present = [separator for separator in "\t;|," if separator in text]
    for separator in present:
        try:
            reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
            yield separator, _tidied((reader.line_num, cells) for cells in reader)
        except csv.Error:
            continue
    # A unit in brackets belongs to the name before it.
    lines = (re.sub(r"(?<=[a-zA-Z]) +(?=[(\[])", "", line) for line in text.split("\n"))
    yield " ", _tidied((number, [c.strip('"') for c in line.split()]) for number, line in enumerate(lines, 1))


def _sheets(path: Path, raw: bytes) -> list[Rows]:
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        sheets = [
            _tidied((n, ["" if cell is None else str(cell) for cell in row]) for n, row in enumerate(sheet.values, 1))
            for sheet in book.worksheets
        ]
    except (zipfile.BadZipFile, KeyError, ValueError, OSError) as error:
        raise InputError(f"{path} cannot be read as a workbook ({error}). Save it as .xlsx or CSV.") from None
    return sheets


def _tidied(rows: Iterator[tuple[int, list[str]]]) -> Rows:
    tidy = []
    for number, cells in rows:
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells[:1] == ["#"] and len(cells) > 1 and not _is_number(cells[1]):
            cells[:2] = ["#" + cells[1]]
        if cells:
            tidy.append((number, cells))
    return tidy


def _named(path: Path, cells: list[str], columns: Sequence[Column]) -> dict[str, tuple[int, str]]:
    """Each column's place and stated unit, if these cells name all that are needed."""
    places: dict[str, tuple[int, str]] = {}
    twice = []
    for place, cell in enumerate(cells):
        name, unit = _name_and_unit(cell)
        for column in columns:
            if name in (_plain(known) for known in (column.name, *column.aliases)):
                twice += [cell] * (column.name in places)
                places[column.name] = place, unit
    if not all(column.optional or column.name in places for column in columns):
        return {}
    if twice:
        raise InputError(f"{path} has two columns for `{twice[0]}`. Remove or rename one.")
    return places


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def _name_and_unit(cell: str) -> tuple[str, str]:
    if bracketed := re.fullmatch(r"(.+?)\s*[(\[](.*)[)\]]", cell):
        return _plain(bracketed[1]), bracketed[2]
    suffixed = re.fullmatch(r"(.+?)(?:\s+in\s+|[\s_/,]+)(\w+)", cell)
    if suffixed and _unit(suffixed[2]) in METRES_PER_UNIT | _SECONDS_PER_UNIT | {"px": 1}:
        return _plain(suffixed[1]), suffixed[2]
    return _plain(cell), ""


def _unit(written: str) -> str:
    unit = written.strip("()[] ").casefold().replace("metre", "meter")
    unit = unit.removesuffix("s") if len(unit) > 4 else unit
    return _SPELT_OUT.get(unit, unit)


def _cleaned(cell: str) -> str:
    return re.sub(r"(?<=\d)[ '’\u00a0\u202f](?=\d{3}(\D|$))", "", cell.replace("−", "-"))  # noqa: RUF001


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None or _NUMBER.fullmatch(_cleaned(cell)) is not None


def _values(
    path: Path,
    rows: Rows,
    header: int,
    places: dict[str, tuple[int, str]],
    columns: Sequence[Column],
    separator: str,
    width: int,
) -> dict[str, Floats]:
    stated = re.search(
        r"project units:\s*(\w+)", " ".join(" ".join(cells) for _, cells in rows[: max(header, 0)]), re.I
    )
    body = [
        row
        for row in rows[header + 1 :]
        if not _COMMENT.match(row[1][0]) and (header < 0 or row[1] != rows[header][1] or _is_number(row[1][-1]))
    ]
    units = {name: unit for name, (_, unit) in places.items()}
    if body and not any(_is_number(cell) for cell in body[0][1]):
        under = body.pop(0)[1]
        # Cut at spaces, a row of units has no blanks to keep its place, so it is lined up from the right.
        under = [""] * (width - len(under)) + under if separator == " " else under + [""] * width
        units = {name: under[place] or unit for name, (place, unit) in places.items()}
    if not body:
        raise InputError(f"{path} has a header but no rows. Add the values.")
    for line, cells in body:
        if len(cells) > width or (separator == " " and len(cells) < width):
            raise InputError(
                f"Line {line} of {path} has {len(cells)} cells where {width} are expected. "
                "Check for a missing value, or for decimal commas in a file separated by commas."
            )
    texts = {
        name: [_cleaned(cells[place]) if place < len(cells) else "" for _, cells in body]
        for name, (place, _) in places.items()
    }
    decimal = _decimal_mark(path, [text for column in texts.values() for text in column], separator)
    table = {}
    for column in columns:
        if column.name in texts and (any(texts[column.name]) or not column.optional):
            values = [
                _number(path, line, column, text, decimal)
                for (line, _), text in zip(body, texts[column.name], strict=True)
            ]
            unit = units[column.name]
            unit = (stated[1] if stated else "") if unit.casefold() in ("", "project units") else unit
            table[column.name] = np.array(values) * _factor(path, column, unit)
    return table


def _decimal_mark(path: Path, texts: list[str], separator: str) -> str:
    """The mark that some number shows to be the decimal one. 1,250 alone could be either."""
    marked = {mark: [text for text in texts if mark in text and _is_number(text)] for mark in ".,"}
    sure = [mark for mark in ".," if any(not re.match(_GROUPED.format(mark) + r"([.,]\d+)?$", t) for t in marked[mark])]
    sure = [mark for mark in sure if any(t.rfind(mark) > t.rfind(".,"[mark == "."]) for t in marked[mark])]
    if sure:
        return sure[0]
    for mark, natural in ((",", ";"), (".", "\t |,sheet")):
        if marked[mark] and (separator not in natural or (mark == "," and len(marked[mark]) < len(texts) / 2)):
            raise InputError(
                f"In {path}, {marked[mark][0]} may have a decimal mark or a thousands separator. "
                "Save the table without thousands separators, and with decimal points and commas between the cells."
            )
    return "," if marked[","] else "."


def _number(path: Path, line: int, column: Column, text: str, decimal: str) -> float:
    if text.casefold() == column.zero_word:
        return 0.0
    group = ".,"[decimal == "."]
    plain = text.replace(group, "") if re.match(_GROUPED.format(group) + r"(\D|$)", text) else text
    try:
        value = (
            float(plain.replace(decimal, ".").lower().replace("d", "e"))
            if _is_number(plain) and group not in plain
            else np.nan
        )
    except ValueError:
        value = np.nan
    if not np.isfinite(value) or (column.whole and value % 1):
        kind = "a whole number" if column.whole else "a number"
        raise InputError(
            f"Line {line} of {path} has `{text}` for {column.name}, which is not {kind}. Mend or remove the line."
        )
    return value


def _factor(path: Path, column: Column, written: str) -> float:
    if column.unit is None or _unit(written) in ("", "-"):
        return 1.0
    known = _SECONDS_PER_UNIT if column.unit == "s" else METRES_PER_UNIT
    if _unit(written) not in known:
        raise InputError(
            f"{path} gives {column.name} in `{written}`, which is not known. Use one of {', '.join(known)}."
        )
    return known[_unit(written)] / known[column.unit]
