"""Record the checked-out commit as a release: scripts/env python test/promises/add_release.py"""

import argparse
import os
import subprocess
import tempfile
from pathlib import Path

import interface
import stored

RELEASES = Path(__file__).with_name("releases")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--name", help="of the release (default: the commit's short hash)")
    head = ["git", "-C", interface.ROOT, "rev-parse", "--short=7", "HEAD"]
    folder = RELEASES / (parser.parse_args().name or subprocess.check_output(head, text=True).strip())
    if folder.exists():
        parser.error(f"{folder.name} is recorded already, and a release never changes")
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
    from cmax_ros.nodes.runtime.ros import ros_session

    with tempfile.TemporaryDirectory() as scratch, ros_session():
        lines = {*interface.without_ros(Path(scratch)), *interface.nodes()}
        stored.write_all(folder, Path(scratch))
    (folder / "interface.txt").write_text("".join(f"{line}\n" for line in sorted(lines)))
    print(f"wrote {folder}: commit it")


if __name__ == "__main__":
    main()
