"""A finished run, read from its folder."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from videogrammetry._errors import InputError
from videogrammetry.formats._json import read_json
from videogrammetry.pipeline._folder import SUMMARY


@dataclass(frozen=True, eq=False)
class Results:
    """The contents of a results folder. The tables are read when first asked for."""

    folder: Path
    summary: dict[str, Any]

    @property
    def warnings(self) -> list[str]:
        return list(self.summary["warnings"])

    @cached_property
    def points(self) -> pd.DataFrame:
        return pd.read_csv(self.folder / "points.csv")

    @cached_property
    def volumes(self) -> pd.DataFrame:
        table = pd.read_csv(self.folder / "volumes.csv", converters={"cell": str, "problem": str})
        return table.assign(cell=table["cell"].astype(str).str.replace(r"^'(?=\s*[=+\-@])", "", regex=True))


def load_results(folder: str | Path) -> Results:
    """Open the results that `run` or `adjust` left in `folder`."""
    if not (Path(folder) / SUMMARY).is_file():
        raise InputError(f"{folder} holds no finished results. Check the path, or run the project again.")
    return Results(Path(folder), read_json(Path(folder) / SUMMARY))
