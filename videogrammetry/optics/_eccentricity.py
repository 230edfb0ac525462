"""The centre of a circle's image is not the image of its centre."""

import numpy as np

from videogrammetry._arrays import Floats, tangents
from videogrammetry.optics._camera import Camera

_ANGLES = np.arange(8) * np.pi / 4


def eccentricity(
    camera: Camera, centres: Floats, normals: Floats, radii: Floats | float, bends: Floats | None = None
) -> Floats:
    """How far (n, 2) the centroid of each circle's image lies from the image of its centre (n, 3).

    The rim is traced through the whole camera, so distortion and refraction count as well as perspective.
    On a curved surface a step s lifts the rim by s·bend·s, with `bends` (n, 3, 3, 3).
    """
    first, second = tangents(np.broadcast_to(normals, centres.shape))
    spokes = first[:, None] * np.cos(_ANGLES)[:, None] + second[:, None] * np.sin(_ANGLES)[:, None]
    spokes = np.reshape(radii, (-1, 1, 1)) * spokes
    if bends is not None:
        spokes += (spokes[..., :, None] * spokes[..., None, :]).reshape(len(spokes), -1, 9) @ bends.reshape(-1, 9, 3)
    rim = camera.project(centres[:, None] + spokes) - camera.project(centres)[:, None]
    # The rim is periodic and smooth, so its Fourier derivative makes Green's integrals all but exact.
    orders = np.fft.rfftfreq(len(_ANGLES), 1 / len(_ANGLES))
    heading = np.fft.irfft(1j * orders[:, None] * np.fft.rfft(rim, axis=1), axis=1)
    swept = rim[..., 0] * heading[..., 1] - rim[..., 1] * heading[..., 0]
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.nan_to_num(2 / 3 * (rim * swept[..., None]).sum(axis=1) / swept.sum(axis=1)[:, None])
