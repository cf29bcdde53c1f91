"""Point clouds as binary PLY."""

from pathlib import Path

import numpy as np


def write_ply(path: Path, points: np.ndarray) -> None:
    """`points` is (n, 5): x, y, z, contrast and sigma."""
    properties = [f"property float {name}" for name in ("x", "y", "z", "contrast", "sigma")]
    header = [
        "ply",
        "format binary_little_endian 1.0",
        f"element vertex {len(points)}",
        *properties,
        "end_header",
    ]
    with open(path, "wb") as file:
        file.write("".join(f"{line}\n" for line in header).encode())
        file.write(points.astype("<f4").tobytes())
