import threading

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")


def test_waiting_items_come_in_order_and_within_the_limit_and_none_is_stranded():
    from rclpy.logging import get_logger

    from cmax_ros.nodes.runtime.health import Health
    from cmax_ros.nodes.runtime.worker import Worker

    batches, done = [], threading.Event()

    def handle(item, _):
        batches.append([item, *worker.take_waiting(25)])
        worker.needed_bytes = 1000  # More than will ever come.
        if 6 in batches[-1]:
            done.set()

    worker = Worker(Health("test", get_logger("test"), ()), handle, lambda _: None, "messages")
    for item in range(7):
        worker.put(item, 10)
    worker.thread.start()
    assert done.wait(20)
    worker.stop()
    assert batches == [[0, 1, 2], [3, 4, 5], [6]]
