"""Writing the small results folders of `waves` and `laser`."""

import io
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, cast

import pandas as pd

from videogrammetry._errors import InputError
from videogrammetry.formats._json import read_json, to_json
from videogrammetry.pipeline._files import refuse_to_overwrite, write_atomically
from videogrammetry.pipeline._result_tables import write_csv


def csv_bytes(table: pd.DataFrame) -> bytes:
    content = io.StringIO()
    write_csv(table, cast(Path, content))  # pandas takes either
    return content.getvalue().encode()


def check_folder(folder: Path, command: str) -> None:
    """Another command's summary and report would be replaced."""
    if any(place.is_file() for place in (folder, *folder.parents)):
        raise InputError(f"{folder} cannot be a folder, because a file is in its way. Choose another `--out`.")
    if (folder / "summary.json").is_file() and read_json(folder / "summary.json").get("command") != command:
        raise InputError(f"{folder} holds the results of another command. Choose another `--out`.")


def write_folder(
    folder: Path, files: Mapping[str, bytes], summary: dict[str, Any], inputs: list[Path], optional: Iterable[str] = ()
) -> None:
    """Files of an earlier run that match the `optional` patterns are removed, so that none passes for this run's."""
    check_folder(folder, summary["command"])
    contents = {folder / name: own for name, own in {**files, "summary.json": to_json(summary).encode()}.items()}
    stale = [path for pattern in optional for path in folder.glob(pattern) if (folder / "summary.json").is_file()]
    refuse_to_overwrite([*contents, *stale], inputs)
    for path in set(stale) - set(contents):
        path.unlink()
    for path, content in contents.items():
        write_atomically(path, content)
