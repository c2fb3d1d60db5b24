#!/usr/bin/env bash
# Tests a copy of the checkout on the library versions that robots have.
#
#   robots.sh VENV debian|humble                  installs the libraries and builds the kernels
#   robots.sh VENV debian|humble PYTEST_ARGS...   then runs those tests
set -euo pipefail
shopt -s nullglob
cd "$(dirname "$0")/.."
mkdir -p "$1/robots/$2/copy"
venv=$(realpath "$1") platform=$2
shift 2
home=$venv/robots/$platform
debian_packages=(cython3 python3-{apriltag,dev,matplotlib,nlopt,numpy,opencv,rich,scipy,setuptools,yaml})

cannot() {
  if [[ ${CI:-} == true ]]; then
    echo "The $platform tests cannot run: $1." >&2
    exit 1
  fi
  echo "SKIPPED the $platform tests: $1." >&2
  exit 0
}

is_installed() {
  [[ $(dpkg-query -Wf '${db:Status-Status}\n' "$@" 2>/dev/null | grep -cx installed) == "$#" ]]
}

install_debian() {
  python=/usr/bin/python3
  command -v apt-get >/dev/null || cannot "this is neither Debian nor Ubuntu"
  is_installed "${debian_packages[@]}" && return
  [[ $EUID == 0 ]] || cannot "first run \`sudo apt-get install ${debian_packages[*]}\`"
  echo "apt-get install ${debian_packages[*]}"
  export DEBIAN_FRONTEND=noninteractive
  { apt-get update && apt-get install -o DPkg::Lock::Timeout=120 --yes --no-install-recommends "${debian_packages[@]}"; } \
    >"$home/apt.log" 2>&1 || cannot "apt-get failed; see $home/apt.log"
}

install_humble() {
  python=$home/venv/bin/python
  cmp -s tools/humble-wheels.txt "$home/installed.txt" && return
  local found
  for found in python3.10 "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.10*/bin/python ""; do
    [[ $found ]] || cannot "there is no python3.10 with venv, on the path or in pyenv"
    "$found" -m venv "$home/venv" >/dev/null 2>&1 && break
  done
  echo "pip install --requirement tools/humble-wheels.txt"
  # NLopt 2.7's wheel needs NumPy 1.22. The next asks for NumPy 2, and runs on 1.21.
  { "$python" -m pip install --no-compile --requirement tools/humble-wheels.txt &&
    "$python" -m pip install --no-deps nlopt==2.8.0; } >"$home/pip.log" 2>&1 ||
    cannot "pip failed; see $home/pip.log"
  cp tools/humble-wheels.txt "$home/installed.txt"
}

# A copy, so that the checkout keeps its own kernels. Checked ones build in a fraction of the time.
build_copy() {
  local sources=(-type f ! -name '*.so' ! -name '*.c' ! -name '*.pyc*')
  find "$home/copy" "${sources[@]}" -delete
  find benchmarks config docs launch lidartag_ros resource test tools ./*.{cfg,md,py,toml,xml} \
    "${sources[@]}" | tar -c -T - | tar -x -C "$home/copy"
  cd "$home/copy"
  LIDARTAG_CHECKED=1 "$python" setup.py build_ext --inplace >"$home/build.log" 2>&1 ||
    { cat "$home/build.log" >&2 && exit 1; }
}

# pytest, ROS and the readers that only pip has come from VENV, behind Debian's own libraries.
borrow_from_venv() {
  local site
  site=$venv/lib/$("$python" -c 'import sys; print("python%d.%d" % sys.version_info[:2])')/site-packages
  [[ -d $site ]] || cannot "$venv has another Python version than $python"
  export PYTHONPATH=/usr/lib/python3/dist-packages:$site${PYTHONPATH:+:$PYTHONPATH}
  # The ROS wheels set this for VENV's own Python.
  LD_LIBRARY_PATH=$("$venv/bin/python" -c 'import os; print(os.environ.get("LD_LIBRARY_PATH", ""))')
  export LD_LIBRARY_PATH
  export AMENT_PREFIX_PATH=${AMENT_PREFIX_PATH:-$venv}
  "$python" -c 'import rclpy' || cannot "rclpy does not load in $python"
}

export LIDARTAG_DATA=${LIDARTAG_DATA:-$(dirname "$PWD")/shared/data}
"install_$platform"
build_copy
(($#)) || exit 0
[[ $platform != debian ]] || borrow_from_venv
"$python" -c '
import platform, cv2, Cython, nlopt, numpy, scipy
print("Python", platform.python_version(), end=", ")
print(*(f"{m.__name__} {m.__version__}" for m in (numpy, scipy, cv2, nlopt, Cython)), sep=", ")'
exec "$python" -m pytest "$@"
