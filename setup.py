"""Build script for both pip and colcon."""

import multiprocessing
import os
from glob import glob
from pathlib import Path

import Cython
from Cython.Build import cythonize
from Cython.Compiler import Errors
from setuptools import Extension, find_packages, setup

PACKAGE = "lidartag_ros"
CHECKED = bool(os.environ.get("LIDARTAG_CHECKED"))  # Bounds checks, for fuzzing in a fresh clone.
OPTIMISE = "-O0" if CHECKED else "-O3"
JOBS = min(os.cpu_count() or 1, 8)
# Workers that are not forked would run this script again.
FORKS = JOBS if multiprocessing.get_all_start_methods()[0] == "fork" else 0

# No -ffast-math: the kernels rely on comparisons with NaN being false.
KERNELS = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        extra_compile_args=[OPTIMISE, "-g0", "-fno-math-errno", "-fno-trapping-math"],
    )
    for source in sorted(Path(PACKAGE).rglob("*.pyx"))
]
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "wraparound": False,
    "initializedcheck": CHECKED,
    "cdivision": True,
}
if not Cython.__version__.startswith("0."):
    DIRECTIVES["legacy_implicit_noexcept"] = True  # Humble's Cython has no `noexcept` keyword.
    Errors.LEVEL = 3  # That directive warns about every function, which colcon shows as trouble.
NODES = sorted(module.stem for module in Path(PACKAGE, "nodes").glob("[!_]*.py"))

setup(
    name=PACKAGE,
    version="0.1.0",
    description="Find printed tags with LiDARs and cameras; localise, drive, map and dock by them.",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    package_data={"": ["py.typed", "*.pyi", "definitions/*/msg/*.msg"]},
    # Quiet, because colcon parses what this script prints.
    ext_modules=cythonize(KERNELS, compiler_directives=DIRECTIVES, quiet=True, nthreads=FORKS),
    options={"build_ext": {"parallel": JOBS}},
    zip_safe=False,
    install_requires=[
        "apriltag-python",
        "laspy",
        "matplotlib",
        "mcap",
        "nlopt",
        "numpy",
        "opencv-python-headless",
        "python-neo-lzf",
        "PyYAML",
        "rich",
        "rosbags",
        "scipy",
        "velodyne-decoder",
    ],
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}", ["package.xml"]),
        (f"share/{PACKAGE}/launch", glob("launch/*.*")),
        (f"share/{PACKAGE}/config", glob("config/*.*")),
    ],
    entry_points={
        "console_scripts": [
            f"lidartag = {PACKAGE}.cli.main:main",
            *(f"{node} = {PACKAGE}.nodes._start:main" for node in NODES),
        ]
    },
)
