"""Hold simulated time to the wall clock."""

import time
from math import isfinite
from numbers import Real

from cosim.errors import InputError


class Pacer:
    """The timetable is fixed at the first step, so a run that falls behind catches up when it can."""

    def __init__(self, speed: float | None) -> None:
        """`speed` is the simulated time over the real time. With None, nothing waits and nothing is late."""
        if speed is not None and not (isinstance(speed, Real) and isfinite(speed) and speed > 0):
            raise InputError(f"speed is {speed!r:.60}. Give a positive number, such as 1 for real time, or None.")
        self._speed = speed
        self._started_s: float | None = None
        self.late_steps = 0

    def start(self) -> None:
        """Only the first call counts."""
        if self._started_s is None:
            self._started_s = time.monotonic()

    def wait_until(self, time_h: float, ends_step: bool) -> None:
        """Sleep until this simulated time is due, or count a late step if it has passed. An event is no step."""
        if self._speed is None or self._started_s is None:
            return
        early_s = self._started_s + time_h * 3600 / self._speed - time.monotonic()
        if early_s >= 0:
            time.sleep(early_s)
        elif ends_step:
            self.late_steps += 1
