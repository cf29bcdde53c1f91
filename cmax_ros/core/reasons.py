"""Why an estimate is withheld: a fixed word for programs, and what it means for people."""

FEW_EVENTS = "few_events"
NO_STRUCTURE = "no_structure"
AMBIGUOUS = "ambiguous"
NO_PEAK = "no_peak"
STATIC = "static"
COLLAPSE = "collapse"
SMALL_COVERAGE = "small_coverage"
NOT_PLANAR = "not_planar"
TOO_FAST = "too_fast"
OUTLIERS = "outliers"
CALIBRATION = "calibration"

MEANING = {
    FEW_EVENTS: "there are too few events to show a motion",
    NO_STRUCTURE: "no motion aligns the events better than it would align noise",
    AMBIGUOUS: "the edges leave part of the motion unseen",
    NO_PEAK: "the motion was lost, and is searched for again",
    STATIC: "the events stay on their pixels: a camera at rest, hot pixels or flicker",
    COLLAPSE: "the best fit shrinks the image more than a real motion could",
    SMALL_COVERAGE: "one motion aligns less of the view than min_coverage: a moving object",
    NOT_PLANAR: "the scene is no plane: use the rotation or egomotion model",
    TOO_FAST: "no camera turns this fast: check the unit of the events' times",
    OUTLIERS: "too little of the view follows one motion: something large moves in it",
    CALIBRATION: "the calibration does not fit the events",
}
CODES = {reason: code for code, reason in enumerate(["", *MEANING])}
"""The numbers that stand for them in result files. New reasons go at the end."""
CHANGING = "changing"
DOUBTS = {
    FEW_EVENTS: "the events are few, or their edges are blurred",
    AMBIGUOUS: "rotation and translation look alike in this scene",
    OUTLIERS: "part of the view does not follow the camera's motion",
    SMALL_COVERAGE: "the scene is so small that it may be a moving object",
    CHANGING: "the motion changes too fast for the pixels' lag",
    CALIBRATION: MEANING[CALIBRATION],
}
"""Why the σ of a valid estimate is wide: its largest part."""
WRONG_LENS = (
    "the calibration does not fit the events: its distortion is another lens's, or missing, or the events were "
    "undistorted already. Record some seconds of turning the camera, and run cmax calibrate on them"
)
NOT_HELD = {
    "searching": "the view does not match the panorama, so its place is searched for",
    "renewed": "the panorama was begun again here",
    "travelling": "the camera travels, so no panorama holds",
}
"""Why an orientation is not held to the panorama."""
