"""What the readers accept. Each limit lies above real use and is checked before memory is allocated."""

CHUNK = 1 << 16
"""Events are streamed about this many at a time."""
MAX_MESSAGE_BYTES = 1 << 28
MAX_MESSAGE_EVENTS = 1 << 24
MAX_LINE_BYTES = 1 << 16
MAX_HEADER_BYTES = 1 << 22
"""The text that opens a RAW, DAT or AEDAT file."""
MAX_CALIBRATION_BYTES = 1 << 20
MAX_NESTING = 32
"""Levels of YAML or XML."""
MAX_SAMPLES = 1 << 23
"""Poses, or IMU readings. Unlike events, they are held in memory."""
MAX_TIME = 9 * 10**18
"""Nanoseconds either side of zero: a little less than int64 holds."""
