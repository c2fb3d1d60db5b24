"""What `lidartag detect` adds to the detectors: time, memory, jobs, and the cost of a refusal.

Name parts to run only those. `memory` writes a bag of 6 GB to the temporary folder.
"""

import argparse
import io
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from pkgutil import iter_modules
from subprocess import DEVNULL
from typing import NamedTuple

import cv2
import numpy as np

from benchmarks.table import print_table, verdict, yardstick
from lidartag_ros.cli import commands
from lidartag_ros.cli.detection import Outcome
from lidartag_ros.cli.listing import json_line
from lidartag_ros.core.scan import Scan
from lidartag_ros.core.tags import parse_board
from lidartag_ros.detector import Detector
from lidartag_ros.io import msgs
from lidartag_ros.io.bag_writer import BagWriter
from lidartag_ros.io.pcd import write_pcd
from lidartag_ros.io.point_cloud import CloudDecoder
from lidartag_ros.sim.scenes import board_scene, sheet_scene

BOARD = "tag16h6:1.22"
# Linux hands a parent's peak memory down to its child's count, but not to this one.
_MEASURED = (
    "import re, sys; from lidartag_ros.cli.main import main; code = main(); "
    "print(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1], file=sys.stderr); "
    "sys.exit(code)"
)


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float
    code: int
    output: bytes
    said: bytes


def lidartag(*words: object) -> Run:
    start, before = time.perf_counter(), sum(os.times()[2:4])
    command = [sys.executable, "-c", _MEASURED, *map(str, words)]
    done = subprocess.run(command, capture_output=True, check=False)
    spent = time.perf_counter() - start, sum(os.times()[2:4]) - before
    megabytes = int(done.stderr.split()[-1]) / 1024
    return Run(*spent, megabytes, done.returncode, done.stdout, done.stderr)


def _microseconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(21):
        start = time.process_time()
        for _ in range(50):
            work()
        times.append((time.process_time() - start) / 50)
    return 1e6 * statistics.median(times)


def overhead(folder: Path) -> None:
    scan = board_scene(0).scan
    raw, decoder = msgs.serialize(msgs.point_cloud(scan)), CloudDecoder()
    outcome = Outcome("run.mcap", 1.7e9, "lidar", Detector([parse_board(BOARD)]).detect(scan))
    view, line = (
        _microseconds(lambda: decoder.decode(raw)),
        _microseconds(lambda: json_line(outcome)),
    )
    write_pcd(folder / "scan.pcd", scan)
    runs = [lidartag("detect", folder / "scan.pcd", "--board", BOARD) for _ in range(5)]
    rows = [
        ("a message's bytes to a scan", f"{view:.0f} µs"),
        ("a result with one tag to JSON", f"{line:.0f} µs"),
        ("both", f"{(view + line) / 1e6 / yardstick():.3f} yardsticks"),
        ("the whole command on one file", f"{min(run.cpu_seconds for run in runs):.2f} s"),
    ]
    print_table("CPU time round the detector", ("step", "time"), rows)


def memory(folder: Path) -> None:
    scans = [board_scene(seed, 4 + 2 * seed).scan for seed in range(5)]
    rows, peaks = [], []
    for count in 200, 5000:
        with BagWriter(folder / "run.mcap") as bag:
            for index in range(count):
                scan = replace(scans[index % len(scans)], stamp=1.7e9 + index / 10)
                bag.write("/points", msgs.point_cloud(scan), scan.stamp)
        run = lidartag("detect", folder / "run.mcap", "--board", BOARD, "--json")
        answered = run.output.count(b'"id"')
        peaks.append(run.megabytes)
        met = answered == count and peaks[-1] < min(300, 1.1 * peaks[0])
        cost = f"{1000 * run.cpu_seconds / count:.2f} ms"
        rows.append(
            (count, answered, cost, f"{run.megabytes:.0f} MB", "flat, 300 MB", verdict(met))
        )
    header = "scans", "tags", "CPU a scan, with start-up and reading", "peak memory", "target", ""
    print_table("A VLP-32C bag", header, rows)


def jobs(folder: Path) -> None:
    """Wall-clock time, so it needs two idle cores."""
    cases = (
        ("VLP-32C scans", 1000, board_scene(0).scan, ("--board", BOARD)),
        ("Mid-40 clouds", 200, sheet_scene(0).scan, ("--tag", "tag36h11:0.172")),
    )
    rows = []
    for name, count, scan, tags in cases:
        (scans := folder / name).mkdir()
        write_pcd(scans / "0.pcd", scan)
        for index in range(1, count):
            (scans / f"{index}.pcd").hardlink_to(scans / "0.pcd")
        one, two = (lidartag("detect", scans, *tags, "--json", "--jobs", n) for n in (1, 2))
        gain, same = one.seconds / two.seconds, one.output == two.output
        times = (f"{run.seconds:.1f} s ({run.cpu_seconds:.1f} s CPU)" for run in (one, two))
        rows.append(
            (f"{count} {name}", *times, f"{gain:.2f}", same, "1.6", verdict(same and gain >= 1.6))
        )
    header = "folder", "one job", "two", "gain", "same output", "target", ""
    print_table("Jobs", header, rows)


def helps(folder: Path) -> None:
    """With compiled bytecode, as an installed package has."""
    settings = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder)}
    program, rows = Path(sys.executable).with_name("lidartag"), []
    names = sorted(found.name.replace("_", "-") for found in iter_modules(commands.__path__))
    for words in [], *([name] for name in names):
        times = []
        for _ in range(6):
            before = sum(os.times()[2:4])
            subprocess.run([program, *words, "--help"], env=settings, stdout=DEVNULL, check=True)
            times.append(sum(os.times()[2:4]) - before)
        line = " ".join(["lidartag", *words, "--help"])
        rows.append((line, f"{min(times):.2f} s", "0.3 s", verdict(min(times) < 0.3)))
    print_table("Help", ("command", "CPU time", "target", ""), rows)


def _npy_header(points: int) -> bytes:
    file = io.BytesIO()
    about = {"descr": "<f4", "fortran_order": False, "shape": (points, 4)}
    np.lib.format.write_array_header_1_0(file, about)
    return file.getvalue()


def _cloud_bag(path: Path, points: int) -> bytes:
    cloud = msgs.point_cloud(Scan(np.ones((1, 3)), np.ones(1)))
    with BagWriter(path) as bag:
        bag.write("/points", cloud._replace(fields=cloud.fields | {"width": points}), 1.0)
    return path.read_bytes()


def _unpacking_bag(size: int) -> bytes:
    """A ROS 1 bag with one chunk, which claims this size."""
    fields = b"op=\x05", b"compression=bz2", b"size=" + size.to_bytes(4, "little")
    header = b"".join(len(field).to_bytes(4, "little") + field for field in fields)
    return b"#ROSBAG V2.0\n" + len(header).to_bytes(4, "little") + header + bytes(4)


def limits(folder: Path) -> None:
    tag = "- {family: tag36h11, id: 1, size: 1, position: [0, 0, 0], orientation: [0, 0, 0, 1]}\n"
    laughs = "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(20))
    files: dict[str, str | bytes] = {
        "4 billion points.pcd": "FIELDS x y z\nPOINTS 4000000000\nDATA binary\n",
        "4 billion points.ply": "ply\nformat ascii 1.0\nelement vertex 4000000000\nend_header\n",
        "20,001 tags.yaml": "format: 1\ntags:\n" + tag * 20_001,
        "60,000 tags.yaml": "format: 1\ntags:\n" + tag * 60_000,
        "a million tags.yaml": "format: 1\ntags:\n" + tag * 1_000_000,
        "900,000 levels.yaml": "tags: " + "[" * 900_000,
        "aliases of aliases.yaml": "a0: &a0 [1]\n" + laughs,
        "2 million values.yaml": "tags: [" + "1," * 2_000_000 + "]",
        "2 million lines.yaml": "tags:\n" + "-\n" * 2_000_000,
        "4 billion points.mcap": _cloud_bag(folder / "bag.mcap", 4_000_000_000),
        "121 million pixels.png": cv2.imencode(".png", np.zeros((11_000,) * 2, "u1"))[1].tobytes(),
        "33,000 pixels wide.jpg": cv2.imencode(".jpg", np.zeros((8, 33_000), "u1"))[1].tobytes(),
        "a chunk of 2 GiB.bag": _unpacking_bag(2 << 30),
        "9 GB.pcd": "FIELDS x y z\nPOINTS 1\nDATA binary\n",
        "3 GB.csv": "1,2,3,4\n" * 1000,
        "2 GB.npy": _npy_header(120_000_000),
        "2 GB.png": b"\x89PNG\r\n",
        "2 GB.bin": b"\0\0\x80\x3f\1",
    }
    rows = []
    for name, data in files.items():
        (path := folder / name).write_bytes(data.encode() if isinstance(data, str) else data)
        if " GB" in name:  # A hole takes no room on the disk.
            os.truncate(path, int(name[0]) * 10**9 + 1600)
        words = ("--map", path) if name.endswith("yaml") else ("--board", BOARD)
        run = lidartag("detect", path, *words)
        named = b"limit" in run.said or b"maximum" in run.said  # The second is libyaml's word.
        met = run.code == 2 and named and run.cpu_seconds < 2 and run.megabytes < 500
        cost = f"{run.cpu_seconds:.2f} s, {run.megabytes:.0f} MB"
        rows.append((name, run.code, cost, "2 s, 500 MB", verdict(met)))
    print_table("Refusals", ("input", "exit", "CPU and memory", "target", ""), rows)


def main() -> None:
    parts = {part.__name__: part for part in (overhead, helps, limits, jobs, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    for name in parser.parse_args().parts or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
