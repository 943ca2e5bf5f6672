"""Showing how a long solve gets on."""

import logging
import math
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

_log = logging.getLogger("homogenize")
_QUIET_SECONDS, _REDRAW_SECONDS = 3.0, 0.5
_muted: ContextVar[bool] = ContextVar("muted", default=False)


@contextmanager
def no_progress() -> Iterator[None]:
    """For callers that show a progress of their own."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


class Progress:
    """After a few seconds, a line that is redrawn in a terminal or a notebook; elsewhere, the log.

    `shown` is True to draw the line from the start wherever the output goes, and False for silence.
    """

    def __init__(self, shown: bool | None) -> None:
        if shown not in (None, True, False):
            raise ValueError(f"progress must be True, False or None, got {shown!r}")
        self._shown = False if shown is None and _muted.get() else shown
        self._stage, self._unknowns, self._error = "meshing", 0, math.inf
        self._done, self._start = threading.Event(), time.monotonic()
        self._thread = threading.Thread(target=self._report, daemon=True)

    def __enter__(self) -> "Progress":
        if self._shown is not False:
            self._thread.start()
        return self

    def __exit__(self, *exception: Any) -> None:
        self._done.set()
        if self._thread.is_alive():
            self._thread.join()

    def update(self, stage: str, unknowns: int | None = None, error: float | None = None) -> None:
        self._stage, self._unknowns, self._error = stage, unknowns or self._unknowns, error or self._error

    def _status(self) -> str:
        return (
            self._stage
            + f", {self._unknowns:,} unknowns" * (self._unknowns > 0)
            + f", error so far {self._error:.1e}" * (self._error < math.inf)
        )

    def _report(self) -> None:
        if self._done.wait(0 if self._shown else _QUIET_SECONDS):
            return
        stream, status, width = sys.stderr, "", 0
        drawn = stream is not None and (self._shown or stream.isatty() or "ipykernel" in sys.modules)
        with suppress(OSError, ValueError):  # A closed stream must not spoil the solve.
            while True:
                before, status = status, self._status()
                if drawn:
                    line = f"gradhom: {status}, {time.monotonic() - self._start:.0f} s"
                    print("\r" + line.ljust(width), end="", file=stream, flush=True)
                    width = len(line)
                elif status != before:
                    _log.info("%s", status)
                if self._done.wait(_REDRAW_SECONDS):
                    break
            if drawn:
                print("\r" + " " * width + "\r", end="", file=stream, flush=True)
