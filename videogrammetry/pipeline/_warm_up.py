"""On the first run after installing, a second process compiles the later stages while the first one calibrates."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from videogrammetry._jit import awaits_compiling
from videogrammetry.simulation._marks import simulate_marks
from videogrammetry.simulation._tank import Tank
from videogrammetry.targets._centroids import measure_blobs
from videogrammetry.targets._dots import find_dots
from videogrammetry.tracking._referencing import Scene, reference


def uncompiled() -> bool:
    return awaits_compiling(measure_blobs)


@contextmanager
def warming_up(wanted: bool) -> Iterator[None]:
    if not (wanted and sys.executable and uncompiled()):
        yield
        return
    quiet, home = subprocess.DEVNULL, Path(__file__).parents[2]
    with subprocess.Popen(
        [sys.executable, "-m", __name__], stdin=quiet, stdout=quiet, stderr=quiet, cwd=home
    ) as helper:
        try:
            yield
        finally:
            helper.kill()


if __name__ == "__main__":
    find_dots(np.zeros((32, 32), np.uint8), "light")
    tank = Tank()
    dots = [simulate_marks(tank, index, 0.0, 0.0, np.random.default_rng(0)).dots for index in range(len(tank.cameras))]
    targets = np.array(list(tank.targets.values()))
    reference(tank.cameras, dots, Scene(tank.membrane.spacing, None, targets, np.zeros(len(targets))), 1.0)
