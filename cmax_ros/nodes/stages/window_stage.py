"""Event messages in; windows out."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from ...core.errors import CmaxError
from ...core.events import Events, Size
from ...core.settings import Settings, names_in
from ...core.stream.filters import REASONS
from ...core.stream.windows import Window, Windower
from ...core.warm_up import warm_windows
from ...io.mask import read_mask
from ...io.ros import messages
from ..messages.clouds import window_cloud
from ..runtime.effort import Effort
from ..runtime.health import ERROR, WARN
from ..runtime.inlet import Inlet
from ..runtime.outlet import Outlet
from ..runtime.worker import THIN_ABOVE, THIN_UNTIL
from .calibration import Calibration
from .stage import Delivery, Stage
from .stream_watch import StreamWatch

_FLUSH_AFTER = 0.7
"""Seconds of silence that end the last window: longer than a 30 Hz driver's pause at a tenth of its speed."""
_MOST_BATCHED = 2**20
_MASK_RETRY = 1.0
"""Seconds after which a mask that was refused is read again."""
Message = tuple[bytes, str, float]
"""Its bytes, its type, and when it arrived."""
_WARNINGS = {
    "dropped_outside_sensor": "dropping events outside the sensor: check the width and height in the messages",
    "dropped_stray_time": "dropping events whose time is far from their neighbours': check the driver's clock",
    "lost_messages": "event messages were lost on the way: use a reliable publisher or the shared-memory profile",
    "bad_words": "skipping words of no known type in the packets: check the driver's encoding",
    "restarts": "the events' time went back: starting afresh",
}


class WindowStage(Stage):
    def __init__(
        self,
        node: Node,
        settings: Settings,
        consumers: Sequence[Callable[[Delivery], None]],
        calibration: Calibration,
    ) -> None:
        self.inlet = Inlet(node, "events", messages.EVENT_TYPES, self._on_message, depth=200, raw=True)
        super().__init__(node, "windows", settings, "messages", ("messages", "events", "windows"))
        self.inlets.append(self.inlet)
        self._consumers, self._calibration = consumers, calibration
        are_large = not settings.has_a_budget
        self._publisher = Outlet(node, PointCloud2, "cmax/windows", 20 if are_large else 400)
        self._decoder: messages.EventDecoder | None = None
        self._windower: Windower | None = None
        self._type_name = self._frame_id = ""
        self._run = self._missed = self._dropped = 0
        self.worker.in_runs, self._thinning = True, False
        self.downstream_pressure: Callable[[], float] = lambda: 0.0
        self._unflushed, self._last_event = False, 0.0
        self._batch: list[Events] = []
        self._mask_error, self._mask_retry = "", 0.0
        self._watch, self._effort = StreamWatch(), Effort()
        self._tallied: dict[str, int] = {}
        self.health.counts.update(
            dict.fromkeys(
                [*_WARNINGS, "thinned_events", "reduced_events", *(f"dropped_{r}" for r in REASONS)], 0
            )
        )

    def compile(self) -> None:
        messages.warm_up()
        warm_windows()

    def _limit(self, settings: Settings) -> None:
        super()._limit(settings)
        self.inlet.reliability = settings.reliability

    def _on_message(self, raw: bytes) -> None:
        self.worker.put((raw, self.inlet.type_name, time.monotonic()), len(raw))

    def _handle(self, item: Message, pressure: float) -> None:
        """The messages that have already come are filtered and cut in one go. Windows don't depend on that."""
        pressure = max(pressure, self.downstream_pressure())
        self._effort.update(pressure)
        self._thinning = pressure > (THIN_UNTIL if self._thinning else THIN_ABOVE)
        waiting, before = [item, *self.worker.take_waiting(_MOST_BATCHED)], self.health.counts["events"]
        try:
            for message in waiting:
                try:
                    self._decode(*message)
                except CmaxError as error:
                    self.health.refuse(error)
        finally:
            self._cut_batch()
        if self._windower and self._decoder and (count := self.health.counts["events"] - before):
            each = sum(len(message[0]) for message in waiting) / count
            self.worker.needed_bytes = int(
                self._windower.missing * each * (0.8 if self._decoder.encoding else 0.98)
            )

    def _decode(self, raw: bytes, type_name: str, arrived: float) -> None:
        counts = self.health.counts
        counts["messages"] += 1
        if self._decoder is None or type_name != self._type_name:
            self._decoder, self._type_name = messages.EventDecoder(type_name), type_name
        decoder, bad_words = self._decoder, self._decoder.bad_words
        events = self._with_losses(decoder, decoder.decode(raw), arrived)
        self._count("bad_words", decoder.bad_words - bad_words)
        if not len(events):
            counts["empty_messages"] += 1
            if not decoder.encoding:  # Packets that hold only the time are normal.
                self.health.log("empty", "ignoring an empty message: the driver sent no events in it")
            if not events.lost:
                return
        counts["events"] += len(events)
        size = decoder.size or self._calibration.size
        if size is None:
            raise CmaxError(
                "the event messages give the sensor's size as 0x0: set width and height in the driver, or give calib"
            )
        if (
            events.lost
            or (self._batch and events.offset != self._batch[0].offset)
            or decoder.frame_id != self._frame_id
        ):
            self._cut_batch()
        if self._windower is None or self._windower.size != size:
            self._cut_batch()
            self._retire()
            self._windower = self._make_windower(size)
        if self._windower is None:
            counts["dropped_without_mask"] += len(events)
            self._last_event = arrived
            return
        self._batch.append(events)
        self._unflushed, self._last_event, self._frame_id = True, arrived, decoder.frame_id

    def _make_windower(self, size: Size) -> Windower | None:
        """None if the mask can't be used. Estimates without it would follow what the user meant to hide."""
        if self._mask_error and time.monotonic() < self._mask_retry:
            return None
        try:
            windower = Windower(size, self.settings, read_mask(self.settings.mask), self._run)
        except CmaxError as error:
            self._mask_error, self._mask_retry = str(error), time.monotonic() + _MASK_RETRY
            return None
        self._mask_error = ""
        return windower

    def _with_losses(self, decoder: messages.EventDecoder, events: Events, arrived: float) -> Events:
        shed = self.health.counts["dropped_messages"]
        missed, dropped = self.inlet.lost + shed, shed - self._dropped
        if lost := events.lost if decoder.encoding else missed - self._missed:
            events = replace(events, lost=lost)
        self._missed, self._dropped = missed, shed
        # A packet's own number also shows what our queue dropped, which is counted there.
        self._count("lost_messages", max(lost - dropped, 0))
        if dropped and self._windower:  # A window across the hole would span too much motion.
            self._cut_batch()
            self._deliver(self._windower, self._windower.flush(), arrived)
        return events

    def _cut_batch(self) -> None:
        batch, self._batch = self._batch, []
        if not batch or self._windower is None:
            return
        events = Events.concatenate(batch)
        self._watch.add(events, self._windower.size)
        if self.settings.has_a_budget:  # It would only make up for what is thinned.
            self._windower.limit(self._effort.share**0.7)
            self.health.counts["reduced_events"] += len(events) * (self._effort.share < 1)
            self._effort.report(self.health)
        elif self._thinning:
            total, events = len(events), events[::2]
            self.health.counts["thinned_events"] += total - len(events)
            self.health.warn("thinning", "overloaded: thinning the events")
        self._deliver(self._windower, self._windower.push(events), self._last_event)

    def _idle(self, seconds: float) -> None:
        if self._unflushed and self._windower and time.monotonic() - self._last_event > _FLUSH_AFTER:
            self._unflushed = False
            self._deliver(self._windower, self._windower.flush(), time.monotonic())

    def _deliver(self, windower: Windower, windows: Iterable[Window], arrived: float) -> None:
        frame_id = self.settings.frame_id or self._frame_id
        for window in list(windows):
            self.health.counts["windows"] += 1
            for consume in self._consumers:
                consume(Delivery(window, frame_id, arrived))
            if self._publisher.subscribers:
                self._publisher.publish(window_cloud(window, frame_id))
            self.health.latencies.append(time.monotonic() - arrived)
        totals = {f"dropped_{reason}": n for reason, n in windower.dropped.items()} | {
            "restarts": windower.restarts
        }
        if totals != self._tallied:
            for key, total in totals.items():
                self._count(key, total - self._tallied.get(key, 0))
            self._tallied = totals

    def _count(self, key: str, more: int) -> None:
        if more:
            self.health.counts[key] += more
            if key in _WARNINGS:
                self.health.warn(key, _WARNINGS[key])

    def _retire(self, flush: bool = True) -> None:
        windower, self._windower = self._windower, None
        if windower:
            if flush:
                self._deliver(windower, windower.flush(), time.monotonic())
            self._run, self._tallied = windower.run + (not flush), {}

    def _apply(self, changed: set[str]) -> None:
        if changed & set(names_in("model", "windows")):
            self._retire()
        if "mask" in changed:
            self._mask_error = ""

    def _reset(self) -> None:
        self._retire(flush=False)
        self._decoder, self._watch = None, StreamWatch()

    def _states(self) -> list[tuple[bytes, str]]:
        quiet = not self.inlet.flowing or time.monotonic() - self._last_event > 2 * _FLUSH_AFTER
        states = [(WARN, self.inlet.waiting("events"))] if quiet else []
        states += self._watch.states()
        return [(ERROR, f"dropping all events: {self._mask_error}"), *states] if self._mask_error else states
