"""What a stage tells the log and /diagnostics."""

from __future__ import annotations

import time
from collections import Counter, deque
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from ...core.errors import printable

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
_THROTTLE = 10.0
"""Seconds before the same kind of warning is logged again."""
_LINGER = 3.0
"""Seconds for which a passing warning stays in the status."""


class Health:
    """Counters, latencies and recent warnings. Any thread may add to them."""

    def __init__(self, name: str, logger: Any, rated: tuple[str, ...]) -> None:
        """The counters in `rated` are also given per second."""
        self.name, self._logger, self._rated = name, logger, rated
        self.counts: Counter[str] = Counter(dict.fromkeys((*rated, "bad_inputs"), 0))
        self.latencies: deque[float] = deque(maxlen=2000)
        self._warnings: dict[str, tuple[float, str]] = {}
        self._logged: dict[str, float] = {}
        self._crash = ""
        self._last = (time.monotonic(), Counter(self.counts))

    def warn(self, kind: str, text: str) -> None:
        self._warnings[kind] = (time.monotonic(), text)
        self.log(kind, text)

    def log(self, kind: str, text: str) -> None:
        if self._is_due(kind):
            self._logger.warning(printable(text))

    def refuse(self, error: Exception) -> None:
        self.counts["bad_inputs"] += 1
        self.warn(f"bad input {str(error)[:24]}", str(error))

    def crash(self, error: BaseException, trace: str) -> None:
        """A fault of ours. It stays in the status until a reset."""
        self.counts["internal_errors"] += 1
        self._crash = f"internal error ({type(error).__name__}: {error}); please report it"
        if self._is_due("crash"):
            self._logger.error(f"{self._crash}\n{trace}")

    def clear(self) -> None:
        self._crash, self._warnings = "", {}

    def status(self, states: list[tuple[bytes, str]], values: dict[str, Any]) -> DiagnosticStatus:
        """`states` are the stage's lasting conditions, each a level and a sentence."""
        now, counts = time.monotonic(), Counter(dict(self.counts))
        for level, text in states:
            if level != OK:
                self.log(text.split(":")[0], text)
        for kind, (at, text) in list(self._warnings.items()):
            if now - at < _LINGER:
                states = [*states, (WARN, text)]
            else:
                self._warnings.pop(kind, None)
        states = [*states, (ERROR, self._crash)] if self._crash else states
        (then, before), self._last = self._last, (now, counts)
        rates = {
            f"{key}_per_second": round((counts[key] - before[key]) / (now - then), 1) for key in self._rated
        }
        waits = sorted(self.latencies.popleft() for _ in range(len(self.latencies)))
        if waits:
            rates["latency_ms"] = round(1e3 * waits[len(waits) // 2], 2)
            rates["latency_max_ms"] = round(1e3 * waits[-1], 2)
        return DiagnosticStatus(
            name=self.name,
            level=max((level for level, _ in states), default=OK),
            message="; ".join(dict.fromkeys(printable(text) for _, text in states)) or "running",
            values=[
                KeyValue(key=key, value=str(value)) for key, value in {**rates, **counts, **values}.items()
            ],
        )

    def _is_due(self, kind: str) -> bool:
        now = time.monotonic()
        if now - self._logged.get(kind, -_THROTTLE) < _THROTTLE:
            return False
        self._logged = {k: at for k, at in list(self._logged.items()) if now - at < _THROTTLE} | {kind: now}
        return True
