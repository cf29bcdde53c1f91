"""A publisher that costs next to nothing, and a subscriber that only takes its messages."""

import runpy
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from rclpy.node import Node

from cmax_ros import Events
from cmax_ros.core.events import NS, Size
from cmax_ros.io.ros.messages import EVENT_TYPES, encode_event_array
from cmax_ros.nodes.runtime.health import Health
from cmax_ros.nodes.runtime.inlet import Inlet
from cmax_ros.nodes.runtime.receiver import Receiver
from cmax_ros.nodes.runtime.ros import ros_session


@dataclass(frozen=True)
class Feed:
    """Serialised messages, and the event time (ns) at which each is complete."""

    type_name: str
    messages: list[bytes]
    ends: np.ndarray

    @staticmethod
    def of(events: Events, size: Size, length: int, encoding: str) -> "Feed":
        starts = range(0, len(events), length)
        ends = events.t[np.minimum(np.array(starts) + length, len(events)) - 1]
        if encoding == "EventArray":
            messages = [encode_event_array(events[i : i + length], size, "camera") for i in starts]
            return Feed("dvs_msgs/msg/EventArray", messages, ends)
        encoders = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "test/io/encoders.py")))
        return Feed(
            encoders.PACKET, encoders.event_packets(events, encoding, length, host=0, size=size), ends
        )

    def send(self, publisher: object, beside: "tuple[Feed, object] | None" = None) -> float:
        """Each message when due, with those of a feed `beside` it. Returns the monotonic time of event time zero."""
        origin, sent = time.monotonic(), 0
        for message, due in zip(self.messages, (origin + self.ends / NS).tolist(), strict=True):
            if (pause := due - time.monotonic()) > 0:
                time.sleep(pause)
            publisher.publish(message)
            while beside and sent < len(beside[0].ends) and origin + beside[0].ends[sent] / NS <= due:
                beside[1].publish(beside[0].messages[sent])
                sent += 1
        return origin


def only_take() -> None:
    with ros_session(sys.argv):
        node = Node("floor")
        inlet = Inlet(node, "events", EVENT_TYPES, lambda _: None, 200, raw=True)
        Receiver(node, [inlet], Health("floor", node.get_logger(), ())).thread.run()


if __name__ == "__main__":
    only_take()
