#!/usr/bin/env bash
# Follow the manual's pip line beside the Python packages of an Ubuntu release, and write a report.
# The nearest version stands in where the release's own has no wheel.
# Usage: scripts/try_install.sh 24.04|22.04 [PYTHON]
set -euo pipefail
root="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"
case "${1:-}" in
  24.04) system="numpy==1.26.4 coverage==7.4.4 scipy==1.11.4 matplotlib==3.7.3 pillow==10.2.0 PyYAML==6.0.1" ;;
  22.04) system="numpy==1.21.5 coverage==6.2 scipy==1.8.0 matplotlib==3.5.1 pillow==9.0.1 PyYAML" ;;
  *) echo "usage: $0 24.04|22.04 [PYTHON]   (22.04 needs Python 3.10)" >&2; exit 2 ;;
esac
export PIP_DISABLE_PIP_VERSION_CHECK=1
work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT
unset PYTHONPATH
"${2:-python3}" -m venv "$work/venv"
export PATH="$work/venv/bin:$PATH"
pip install -q --only-binary :all: $system tqdm
# pip knows nothing of what a distribution's packages need, so hide that from it.
sed -i '/^Requires-Dist/d' "$work"/venv/lib/*/site-packages/*.dist-info/METADATA
eval "$(grep -m1 '^pip install' "$root/docs/robot.md") -q"
mkdir "$work/source"
git -C "$root" ls-files -z | tar -C "$root" --null -T - -cf - | tar -C "$work/source" -xf -
pip install -q --no-deps "$work/source"  # As colcon does, which installs no dependency.
cd "$work"
cmax simulate rotation spin --duration 0.1
cmax rotation spin --out omega.csv --report omega.html
pip list 2>/dev/null | grep -iE '^(numpy|numba|scipy|coverage|matplotlib) '
