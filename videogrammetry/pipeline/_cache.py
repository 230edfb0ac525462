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
def _program_hash() -> str:
    digest = hashlib.sha256(f"{av.__version__} {cv2.__version__}".encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class Cache:
    def __init__(self, folder: Path) -> None:
        self._folder, self._used = folder, set[Path]()

    def get(self, kind: str, depends_on: object, compute: Callable[[], Arrays]) -> Arrays:
        """The stored arrays, or else `compute()`. The `repr` of `depends_on` must tell all inputs apart."""
        key = hashlib.sha256(f"{_program_hash()} {depends_on!r}".encode()).hexdigest()[:32]
        path = self._folder / f"{kind}-{key}.npz"
        self._used.add(path)
        try:
            with np.load(path, allow_pickle=False) as stored:
                return dict(stored)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            arrays = compute()
        content = io.BytesIO()
        np.savez(content, allow_pickle=False, **arrays)
        write_atomically(path, content.getvalue())
        return arrays

    def drop_unused(self) -> None:
        for path in {*self._folder.glob("*.npz"), *self._folder.glob(".*.part")} - self._used:
            path.unlink()
