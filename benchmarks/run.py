"""Measure speed, memory, error and latency, and print them as tables. Run it on an idle machine."""

import argparse
import os
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

PARTS = (
    *("rotation", "windows", "panorama", "walk", "drive", "homography", "planar_windows", "flow", "depth"),
    *("calibration", "decoders", "live"),
)
PEER_HELP = """time another program for rotation, walk, drive or depth, on one core. In COMMAND,
{rec} is a folder of text files, {out} the CSV (t,wx,wy,wz) or binary PLY to write, {t_ref} the reference
time, and {width} and {height} the sensor's size. If it prints a line 'seconds S', that is taken instead
of the wall time"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--sizes", nargs="+", metavar="WxH", default=["240x180", "640x480", "1280x720"])
    parser.add_argument("--share", type=float, default=1.0, help="multiplies the length of the recordings")
    parser.add_argument("--peer", action="append", default=[], metavar="JOB=COMMAND", help=PEER_HELP)
    parser.add_argument(
        "--soak", type=float, default=0, metavar="SECONDS", help="add a long live run, for its memory"
    )
    parser.add_argument("--work", type=Path, help="keep the simulated clips here (6 GB) for the next run")
    args = parser.parse_args()

    import calibration
    import decoders
    import offline
    from unit import splat_seconds

    peers = dict(text.split("=", 1) for text in args.peer)
    print(f"One splat is {1e9 * splat_seconds():.2f} ns.\n")
    with tempfile.TemporaryDirectory() as scratch:
        work = args.work or Path(scratch)
        work.mkdir(parents=True, exist_ok=True)
        if jobs := [job for job in offline.JOBS if job in args.only]:
            print(offline.HEADER)
        for job in jobs:
            for size in args.sizes:
                width, height = map(int, size.split("x"))
                offline.measure(job, (width, height), work, args.share, peers.get(job))
        if "calibration" in args.only:
            print(f"\n{calibration.HEADER}")
            calibration.measure(work)
        if "decoders" in args.only:
            print("\n| Decoder | M events/s | Splats |\n|---|---|---|")
            for name, rate in decoders.measure().items():
                print(f"| {name} | {rate / 1e6:.0f} | {1 / rate / splat_seconds():.1f} |")
        if "live" in args.only:
            import live

            print(f"\n{live.HEADER}")
            live.measure(work, args.soak)


if __name__ == "__main__":
    main()
