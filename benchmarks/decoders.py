"""How fast each decoder and file reader delivers events, on one thread and from the page cache."""

from __future__ import annotations

import runpy
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

from cmax_ros.io.recording import Recording, open_recording
from cmax_ros.io.ros.messages import EventDecoder

_EVENTS = 600_000
_PER_MESSAGE = 20_000
"""What a driver that sends 250 messages a second puts in each at five million events a second."""
_FILES = {
    "text": "events.txt",
    "text, Metavision CSV": "metavision.csv",
    "npz": "events.npz",
    "RAW, EVT 2.0": "evt2.raw",
    "RAW, EVT 3.0": "evt3.raw",
    "DAT": "events.dat",
    "AEDAT 2.0": "events.aedat",
}


def measure() -> dict[str, float]:
    """Events a second, by decoder."""
    encoders = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "test/io/encoders.py")))
    events = encoders.random_events(_EVENTS, rate=5e6)
    rates = {}
    for name, ros1 in (("EventArray", False), ("EventArray, ROS 1", True)):
        messages = encoders.event_arrays(events, _PER_MESSAGE, ros1=ros1)
        rates[name] = _rate(partial(_decode, EventDecoder(encoders.ARRAY, ros1), messages))
    for encoding in encoders.ENCODINGS:
        messages = encoders.event_packets(events, encoding, _PER_MESSAGE)
        rates[f"EventPacket, {encoding}"] = _rate(partial(_decode, EventDecoder(encoders.PACKET), messages))
    with TemporaryDirectory() as folder:
        for name, file in _FILES.items():
            rates[name] = _rate(partial(_read, open_recording(encoders.write_file(folder, file, events))))
    return rates


def _decode(decoder: EventDecoder, messages: list[bytes]) -> int:
    return sum(len(decoder.decode(message)) for message in messages)


def _read(recording: Recording) -> int:
    return sum(map(len, recording.events()))


def _rate(work: Callable[[], int]) -> float:
    """The best of several runs, the first of which compiles."""
    seconds = []
    for _ in range(5):
        start = time.perf_counter()
        count = work()
        seconds.append(time.perf_counter() - start)
        if count != _EVENTS:
            raise RuntimeError(f"decoded {count} of {_EVENTS} events")
    return _EVENTS / min(seconds)
