"""Generate the message packages that have no wheel, into this Python's environment."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
DEFINITIONS = HERE.parents[1] / "lidartag_ros/io/msgs/definitions"
PREFIX = Path(sys.prefix)
MANIFEST = """<package format="3">
  <name>{name}</name>
  <version>0.0.0</version>
  <description>The messages of {name} that lidartag_ros uses.</description>
  <maintainer email="maintainers@example.org">lidartag_ros maintainers</maintainer>
  <license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
"""


def repair_include_paths() -> None:
    """The wheels' CMake files name the Python and NumPy of the machine that built them."""
    for export in PREFIX.glob("share/*/cmake/export_*_pyExport.cmake"):
        text = export.read_text()
        text = re.sub(r'/opt/python/[^;"]*/numpy/_?core/include', lambda _: np.get_include(), text)
        text = re.sub(r'/opt/python/[^;"]*/include/[^;"]*', lambda _: _python_headers(), text)
        export.write_text(text)


def _python_headers() -> str:
    return sysconfig.get_path("include")


def build(package: Path) -> None:
    texts = "".join(message.read_text() for message in package.glob("msg/*.msg"))
    uses = sorted(set(re.findall(r"^(\w+)/", texts, re.MULTILINE)))
    environment = os.environ | {"AMENT_PREFIX_PATH": str(PREFIX), "CMAKE_PREFIX_PATH": str(PREFIX)}
    with tempfile.TemporaryDirectory() as scratch:
        source, binary = Path(scratch, package.name), Path(scratch, "build")
        shutil.copytree(package, source)
        shutil.copy(HERE / "CMakeLists.txt", source)
        (source / "package.xml").write_text(MANIFEST.format(name=package.name))
        options = {
            "USES": ";".join(uses),
            "BUILD_TESTING": "OFF",
            "CMAKE_INSTALL_PREFIX": PREFIX,
            "Python3_EXECUTABLE": sys.executable,
        }
        configure = ["-S", source, "-B", binary, *(f"-D{k}={v}" for k, v in options.items())]
        for step in configure, ["--build", binary, "--target", "install"]:
            done = subprocess.run(["cmake", *step], env=environment, capture_output=True, text=True)
            if done.returncode:
                sys.exit(f"{done.stdout}{done.stderr}\ncould not build {package.name}")
    print(f"built {package.name}", flush=True)


if __name__ == "__main__":
    repair_include_paths()
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(build, sorted(DEFINITIONS.iterdir(), reverse=True)))
