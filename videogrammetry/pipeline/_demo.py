"""The demonstration: a synthetic recording, measured."""

from pathlib import Path

from videogrammetry._errors import InputError
from videogrammetry._progress import Progress, silent
from videogrammetry.pipeline._results import Results
from videogrammetry.pipeline._run import run
from videogrammetry.simulation._recording import project_text, write_recording
from videogrammetry.simulation._tank import Tank


def demo(folder: str | Path = "videogrammetry-demo", *, progress: Progress = silent) -> Results:
    """Simulate a recording into `folder`, write its project file, and run it into `folder`/results."""
    folder, tank = Path(folder), Tank()
    project, text = folder / "project.toml", project_text(tank).encode()
    own = project.is_file() and project.read_bytes() == text
    if folder.is_file() or (not own and any(not path.name.startswith(".") for path in folder.glob("*"))):
        raise InputError(f"{folder} holds files that the demo might replace. Name a new or empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    project.write_bytes(text)
    write_recording(tank, folder, progress=progress)
    return run(project, folder / "results", progress=progress)
