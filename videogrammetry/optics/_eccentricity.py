"""The centre of a circle's image is not the image of its centre."""

import numpy as np

from videogrammetry._arrays import Floats, tangents
from videogrammetry.optics._camera import Camera

_ANGLES = np.arange(12) * np.pi / 6


def eccentricity(camera: Camera, centres: Floats, normals: Floats, radii: Floats | float) -> Floats:
    """How far (n, 2) the centroid of each circle's image lies from the image of its centre (n, 3).

    The rim is traced through the whole camera, so distortion and refraction count as well as perspective.
    """
    first, second = tangents(np.broadcast_to(normals, centres.shape))
    spokes = first[:, None] * np.cos(_ANGLES)[:, None] + second[:, None] * np.sin(_ANGLES)[:, None]
    rim = camera.project(centres[:, None] + np.reshape(radii, (-1, 1, 1)) * spokes) - camera.project(centres)[:, None]
    # The rim is periodic and smooth, so its Fourier derivative makes Green's integrals exact to rounding.
    orders = np.fft.rfftfreq(len(_ANGLES), 1 / len(_ANGLES))
    heading = np.fft.irfft(1j * orders[:, None] * np.fft.rfft(rim, axis=1), axis=1)
    swept = rim[..., 0] * heading[..., 1] - rim[..., 1] * heading[..., 0]
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.nan_to_num(2 / 3 * (rim * swept[..., None]).sum(axis=1) / swept.sum(axis=1)[:, None])
