"""Triangle meshes in, and PLY out."""

import warnings
from pathlib import Path

import numpy as np

from videogrammetry._arrays import Floats, Ints
from videogrammetry._errors import InputError
from videogrammetry.formats._text import read_bytes

MESH_SUFFIXES = {".stl", ".ply", ".obj"}
_PLY_TYPES = {"<f8": "double", "<f4": "float", "<i4": "int"}


def read_mesh(path: Path) -> tuple[Floats, Ints]:
    """Vertices (n, 3) and triangles (k, 3); a point cloud has no triangles."""
    import pyvista  # slow to import, and most projects have no mesh

    read_bytes(path)
    try:
        with pyvista.vtk_verbosity("off"), warnings.catch_warnings(action="error", category=UserWarning):
            mesh = pyvista.read(path, force_ext=path.suffix.lower())
    except (OSError, ValueError, RuntimeError, UserWarning):
        raise InputError(f"{path} cannot be read as a mesh. Export it again as STL, PLY or OBJ.") from None
    if mesh.n_points < 3:
        raise InputError(f"{path} holds no surface. Export it again as STL, PLY or OBJ.")
    if not mesh.faces.size:
        return np.array(mesh.points, float), np.empty((0, 3), int)
    mesh = mesh.triangulate()
    return np.array(mesh.points, float), np.array(mesh.regular_faces)


def write_ply(path: Path, vertices: dict[str, np.ndarray], comment: str) -> None:
    """A binary point cloud with one property for each of the named columns."""
    kinds = {
        name: "<i4" if values.dtype.kind == "i" else "<f8" if name in "xyz" else "<f4"
        for name, values in vertices.items()
    }
    rows = np.rec.fromarrays(list(vertices.values()), dtype=list(kinds.items()))
    header = ["ply", "format binary_little_endian 1.0", f"comment {comment}", f"element vertex {len(rows)}"]
    header += [f"property {_PLY_TYPES[kind]} {name}" for name, kind in kinds.items()]
    path.write_bytes("\n".join([*header, "end_header\n"]).encode() + rows.tobytes())
