"""The paper's method: the image of warped events, its contrast, and the solver that climbs it."""
