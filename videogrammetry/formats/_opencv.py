"""OpenCV's camera files, in YAML, XML or JSON. Its pixel and lens conventions are ours."""

from pathlib import Path

import cv2
import numpy as np

from videogrammetry._arrays import Floats
from videogrammetry._errors import InputError
from videogrammetry.calibration._result import Calibration
from videogrammetry.formats._text import read_text
from videogrammetry.optics._camera import Camera
from videogrammetry.optics._lens import Lens

_ORDER = [0, 1, 3, 4, 2]  # OpenCV lists k1, k2, p1, p2, k3


def read_opencv_camera(path: Path) -> Calibration:
    """The size is (0, 0) where the file does not state it."""
    text = read_text(path).lstrip()
    text = text if text.startswith(("%YAML", "<", "{")) else "%YAML:1.0\n---\n" + text
    try:
        storage = cv2.FileStorage(text, cv2.FILE_STORAGE_READ | cv2.FILE_STORAGE_MEMORY)
        matrix = _numbers(storage, "camera_matrix", "cameraMatrix", "K", "mtx", "M1")
        terms = _numbers(
            storage, "distortion_coefficients", "distCoeffs", "dist_coeffs", "dist_coeff", "D", "dist", "D1"
        )
        size = np.concatenate([_numbers(storage, "image_width"), _numbers(storage, "image_height")])
        size = size if len(size) == 2 else np.append(_numbers(storage, "cameraResolution", "image_size"), [0, 0])
        fisheye = _numbers(storage, "fisheye_model").any() or storage.getNode("distortion_model").string() in (
            "equidistant",
            "fisheye",
        )
        rms = np.append(_numbers(storage, "avg_reprojection_error", "rms"), np.nan)[0]
    except (cv2.error, SystemError):
        raise InputError(
            f"{path} cannot be read as a camera file. Check that OpenCV or videogrammetry wrote it."
        ) from None
    if len(matrix) != 9 or len(terms) < 4 or not min(matrix[0], matrix[4]) > 0:
        raise InputError(f"{path} needs `camera_matrix` and `distortion_coefficients`. Check that it is a camera file.")
    if fisheye or terms[5:].any() or matrix[1]:
        raise InputError(
            f"{path} has a fisheye, rational, prism or skewed model. Calibrate again with k1-k3, p1 and p2 only."
        )
    k1, k2, p1, p2, k3 = np.append(terms, 0)[:5].tolist()
    fx, fy, cx, cy = matrix[[0, 4, 2, 5]].tolist()
    lens = Lens(fx, fy, cx, cy, k1, k2, k3, p1, p2)
    return Calibration(Camera(lens, (int(size[0]), int(size[1]))), np.zeros((9, 9)), rms_px=float(rms))


def _numbers(storage: "cv2.FileStorage", *names: str) -> Floats:
    def flat(node: "cv2.FileNode") -> list[float]:
        if node.isMap():
            return flat(node.getNode("data"))
        if node.isSeq():
            return [value for i in range(node.size()) for value in flat(node.at(i))]
        return [node.real()] if node.isReal() or node.isInt() else []

    return np.array(next(filter(None, (flat(storage.getNode(name)) for name in names)), []), float)


def opencv_camera_text(calibration: Calibration, suffix: str) -> str:
    camera = calibration.camera
    if camera.port:
        raise InputError(
            "OpenCV's camera files have no place for a port, and the lens alone would give wrong rays. "
            "Write camera.json, or calibrate with `--port none`."
        )
    fx, fy, cx, cy, *terms = camera.lens.parameters
    storage = cv2.FileStorage(suffix, cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
    storage.write("image_width", camera.size[0])
    storage.write("image_height", camera.size[1])
    storage.write("camera_matrix", np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]))
    storage.write("distortion_coefficients", np.array(terms)[_ORDER, None])
    storage.write("avg_reprojection_error", calibration.rms_px)
    return str(storage.releaseAndGetString())
