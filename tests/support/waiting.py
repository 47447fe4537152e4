"""Waiting on a condition."""

import time


def wait_for(condition, what="the condition", timeout_s=90):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout_s} s in vain for {what() if callable(what) else what}")
        time.sleep(0.05)
    return value
