"""Finished work, kept under a hash of everything that it depends on, the program included."""

import hashlib
import io
import zipfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import av
import cv2
import numpy as np

from videogrammetry.pipeline._files import write_atomically

Arrays = dict[str, np.ndarray]


@cache
def program_hash() -> str:
    digest = hashlib.sha256(f"{av.__version__} {cv2.__version__}".encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class Cache:
    def __init__(self, folder: Path) -> None:
        self._folder, self._used = folder, set[Path]()

    def entry(self, kind: str, depends_on: object) -> Path:
        """Where such work is kept. The `repr` of `depends_on` must tell all inputs apart."""
        key = hashlib.sha256(f"{program_hash()} {depends_on!r}".encode()).hexdigest()[:32]
        self._used.add(path := self._folder / f"{kind}-{key}.npz")
        return path

    def drop_unused(self) -> None:
        for path in {*self._folder.glob("*.npz"), *self._folder.glob(".*.part")} - self._used:
            path.unlink()


def stored(entry: Path) -> Arrays:
    with np.load(entry, allow_pickle=False) as arrays:
        return dict(arrays)


def cached(entry: Path, compute: Callable[[], Arrays]) -> Arrays:
    """The stored arrays, or else `compute()`."""
    try:
        return stored(entry)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        arrays = compute()
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, **arrays)
    write_atomically(entry, content.getvalue())
    return arrays
