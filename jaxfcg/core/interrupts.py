"""Ctrl-C for the command, which must end it at once and quietly, even within compiled code."""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

STATUS = 128 + signal.SIGINT
_GRACE = 2.0  # seconds in which Python may still tidy up, and stop by itself


@contextmanager
def abrupt() -> Iterator[None]:
    """If this process is the command, let Ctrl-C end it with no traceback within the block."""
    command = Path(sys.argv[0]).stem == "jaxfcg" or sys.orig_argv[1:3] == ["-m", "jaxfcg"]
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not (command and usual and threading.current_thread() is threading.main_thread()):
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def watch() -> None:
    """End the process soon after Ctrl-C. Python sees signals only between its own instructions."""
    listener, speaker = socket.socketpair()
    speaker.setblocking(False)
    signal.set_wakeup_fd(speaker.fileno())

    def wait() -> None:
        with listener, speaker:
            while listener.recv(1)[0] != signal.SIGINT:
                continue
            time.sleep(_GRACE)
            os._exit(STATUS)

    threading.Thread(target=wait, daemon=True).start()
