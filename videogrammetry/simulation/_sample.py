"""Run from a checkout's root, this remakes sample_data/ and the project file that measures it."""

from pathlib import Path

from videogrammetry.simulation._recording import project_text, write_recording
from videogrammetry.simulation._tank import Tank

if __name__ == "__main__":
    write_recording(Tank(), Path("sample_data"))
    Path("pipelines/demo.toml").write_bytes(project_text(Tank(), "../sample_data/").encode())
