"""The whole program, as its user runs it."""

import os
import shutil
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace

import av
import numpy as np
import psutil
from projects import looped, write_project
from tanks import tank_of

import videogrammetry

REPEATS = 3


def command(*arguments):
    """The seconds, and the peak megabytes of the program and its workers together."""
    line, started, peak = [sys.executable, "-m", "videogrammetry", *map(str, arguments)], time.perf_counter(), 0
    with tempfile.TemporaryFile() as log, psutil.Popen(line, stdout=log, stderr=log) as process:
        with ThreadPoolExecutor(1) as pool:
            ended = pool.submit(lambda: (os.waitpid(process.pid, 0)[1], time.perf_counter()))
            while not wait([ended], 0.5).done:
                with suppress(psutil.Error):
                    peak = max(peak, sum(own.memory_info().rss for own in [process, *process.children(True)]))
        status, finished = ended.result()
        if status:
            log.seek(0)
            raise RuntimeError(log.read().decode())
    return finished - started, peak / 2**20


def fresh_run(project, out):
    shutil.rmtree(out, ignore_errors=True)
    return command("run", project, "--out", out)


def decoding_s(project):
    """For one epoch's frames, with every core kept busy on a decoder of its own, which is the quickest way."""

    def decode(path):
        with av.open(str(path)) as container:
            container.streams.video[0].codec_context.thread_count = 1
            return sum(1 for _ in container.decode(video=0))

    videos, cores = sorted((project.parent / "footage").glob("*.mp4")), len(os.sched_getaffinity(0))
    started = time.perf_counter()
    with ThreadPoolExecutor(cores) as pool:
        frames = sum(pool.map(decode, videos * cores))
    return (time.perf_counter() - started) * len(videos) / frames


def start(data, scratch):
    calm = data / "scenes/calm/project.toml"
    fresh_run(calm, scratch / "out")  # compiles, if need be
    print(f"--help: {np.median([command('--help')[0] for _ in range(9)]):.2f} s")
    for scene in ("calm", "rough"):
        times = [fresh_run(data / "scenes" / scene / "project.toml", scratch / "out")[0] for _ in range(REPEATS)]
        print(f"{scene}, from board images to report: {np.median(times):.1f} s ({min(times):.1f} to {max(times):.1f})")
    os.environ["NUMBA_CACHE_DIR"] = str(scratch / "compiled")
    print(f"calm, with no compiled code: {fresh_run(calm, scratch / 'out')[0]:.0f} s")
    del os.environ["NUMBA_CACHE_DIR"]


def epochs(data, scratch):
    """A shared machine's speed drifts, so each long run is held against the decoding just before and after it."""
    for scene, count, repeats in (("calm", 1000, 7), ("rough", 400, 1)):
        source = data / "scenes" / scene / "project.toml"
        short, decoded, longer = (
            looped(source, scratch / f"{scene}{k}", n) for k, n in enumerate((1, 3, count // 100))
        )
        videogrammetry.run(short, scratch / "out", jobs=1)  # compiles, if need be
        ratios = []
        for _ in range(repeats):
            first, first_mb = fresh_run(short, scratch / "out")
            before, (second, second_mb) = decoding_s(decoded), fresh_run(longer, scratch / "out")
            decoding, further = (before + decoding_s(decoded)) / 2, (second - first) / (count - 100)
            ratios.append(further / decoding)
            print(
                f"{scene}, epochs 100 to {count}: {1e3 * further:.1f} ms each, {further / decoding:.2f} times "
                f"decoding's {1e3 * decoding:.1f} ms; memory {first_mb:.0f} to {second_mb:.0f} MB, "
                f"{second_mb / first_mb:.2f} times",
                flush=True,
            )
        print(f"{scene}: the median is {np.median(ratios):.2f} times decoding")


def long(data, scratch):
    """Whether time stays linear, and memory level, well beyond 1,000 epochs."""
    projects = [looped(data / "scenes/calm/project.toml", scratch / str(times), times) for times in (10, 30)]
    (first, first_mb), (second, second_mb) = (fresh_run(project, scratch / "out") for project in projects)
    further = (second - first) / 2000 / decoding_s(projects[0])
    print(f"epochs 1000 to 3000: {further:.2f} times decoding; memory {second_mb / first_mb:.2f} times")


def dots(data, scratch):
    """A simulated tank in images of one size, with its dots closer and closer."""
    for spacing in (14.0, 14 / 10**0.5):
        tank = tank_of(frames=20, width=1920, spacing=spacing, diameter=0.3 * spacing, jitter=0.03 * spacing)
        tank = replace(tank, membrane=replace(tank.membrane, period_s=2 / 3, amplitude=5.0, ripple=2.0, slide=0.5))
        project = write_project(scratch / str(spacing), tank)
        short, longer = (looped(project, scratch / f"{spacing}x{times}", times) for times in (5, 25))
        further = -fresh_run(short, scratch / "out")[0] + fresh_run(longer, scratch / "out")[0]
        summary = videogrammetry.load_results(scratch / "out").summary
        print(
            f"{summary['dots']} dots of {len(tank.membrane.dots)}: {1e3 * further / 400:.1f} ms an epoch, "
            f"of which decoding {1e3 * decoding_s(short):.1f}",
            flush=True,
        )


def campaign(data, scratch):
    seconds, _ = command("demo", scratch / "demo", "--campaign")
    print(f"twelve cells, simulated and measured: {seconds:.0f} s")
