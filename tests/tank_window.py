"""OpenPTV's cavity calibration: four cameras in air, looking through tank walls at 73 known points."""

import numpy as np
from scipy.spatial import KDTree

import videogrammetry
from videogrammetry._arrays import rms_length
from videogrammetry.adjustment._bundle import adjust
from videogrammetry.adjustment._datum import Datum
from videogrammetry.adjustment._network import Network, Observations
from videogrammetry.adjustment._orientation import orient
from videogrammetry.optics._camera import Camera
from videogrammetry.optics._lens import Lens
from videogrammetry.optics._ports import Window
from videogrammetry.optics._pose import Pose

SIZE, PIXEL_MM = (1280, 1024), 0.012
LAYERS = {"thickness": 6.0, "glass_index": 1.33, "water_index": 1.46}  # as ptv.par has them


def published_camera(folder, number):
    """An .ori holds centre, angles, rotation, principal point, focal length and a vector to the wall's wet face."""
    values = np.array((folder / f"cam{number}.tif.ori").read_text().split(), float)
    focal, wall = values[17] / PIXEL_MM, values[18:]
    outwards = wall / np.linalg.norm(wall)
    window = Window(point=tuple(wall + LAYERS["thickness"] * outwards), normal=tuple(-outwards), **LAYERS)
    pose = Pose.from_angles(np.degrees(values[3:6]), values[:3])
    return Camera(Lens(focal, focal, SIZE[0] / 2 - 0.5, SIZE[1] / 2 - 0.5), SIZE, window, pose)


def compare(folder):
    """For each camera: the marks used, and the RMS of OpenPTV's pose and of ours, which starts from four clicks."""
    points = np.loadtxt(folder / "target_on_a_side.txt")[:, 1:]
    clicked = np.loadtxt(folder / "man_ori.par", int).reshape(4, 4) - 1
    clicks = np.loadtxt(folder / "man_ori.dat").reshape(4, 4, 2)
    rows = []
    for index in range(4):
        theirs = published_camera(folder, index + 1)
        found = videogrammetry.mark(folder / f"cam{index + 1}.tif").query("kind == 'dot' and radius_px > 2.5")
        dots = found[["x", "y"]].to_numpy()
        datum = Datum({int(i): (points[i], np.zeros(3)) for i in clicked[index]})
        (ours,), _ = orient([theirs.at(Pose())], ["camera"], clicked[index].tolist(), clicks[index][None], datum)
        for reach in (20, 8, 8):
            distances, nearest = KDTree(dots).query(ours.project(points))
            marks = np.where(distances[:, None] < reach, dots[nearest], np.nan)
            alone = np.zeros(1, int)
            network = Network(
                (ours,), points, Observations.from_table(marks[None], 1.0), alone, alone, free_points=False
            )
            (ours,) = adjust(network, None if reach == 8 else 2.0).cameras
        rows.append((int((distances < 8).sum()), *(rms_length(c.project(points) - marks) for c in (theirs, ours))))
    return rows
