"""Rotation of the camera: θ = ω."""

import numpy as np

from ..so3 import hat

GENERATORS = np.array([hat(axis) for axis in np.eye(3)])
