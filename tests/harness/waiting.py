"""Tests wait for conditions, never for a length of time."""

import time


def wait_until(condition, what="the condition", timeout=60):
    """Returns the first true value of `condition()`."""
    deadline, pause = time.monotonic() + timeout, 0.01
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what} after {timeout} s"
        time.sleep(pause)
        pause = min(pause * 1.5, 0.25)
    return value
