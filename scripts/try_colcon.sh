#!/usr/bin/env bash
# Build and test the package with colcon in a scratch workspace, on the Jazzy wheels and without the optional
# readers, as after rosdep. Arguments go to pytest. CMAX_VENV may name an environment to reuse; it is changed.
set -euo pipefail
root="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"
work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT
unset AMENT_PREFIX_PATH LD_LIBRARY_PATH PYTHONPATH CMAX_REQUIRE_ROS
export CMAX_ROS=jazzy CMAX_VENV="${CMAX_VENV:-$work/venv}"
eval "$("${CMAX_PYTHON:-python3}" "$root/scripts/bootstrap.py")"
pip uninstall -q -y cmax_ros rosbags aedat hdf5plugin
rm -rf "$CMAX_VENV"/lib/*/site-packages/rosbags  # pip leaves this folder, which would import as an empty package.
mkdir -p "$work/src/cmax_ros"
git -C "$root" ls-files -z | tar -C "$root" --null -T - -cf - | tar -C "$work/src/cmax_ros" -xf -
cd "$work"
colcon build --base-paths src
(set +u && . install/local_setup.bash && install/cmax_ros/lib/cmax_ros/cmax compile)  # Else tests wait for it, side by side.
colcon test --base-paths src --return-code-on-test-failure --event-handlers console_direct+ --pytest-args " -n3" "$@"
if pgrep -f "$work/install"; then
  echo "the tests left these processes running" >&2
  exit 1
fi
