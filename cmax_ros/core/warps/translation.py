"""The same flow everywhere, as in one small patch. On a sensor view, θ is in focal lengths per second."""

import numpy as np

GENERATORS = np.zeros((2, 3, 3))
GENERATORS[0, 0, 2] = GENERATORS[1, 1, 2] = -1
