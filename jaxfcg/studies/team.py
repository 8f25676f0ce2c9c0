"""The devices and processes that share a study."""

import hashlib
from collections.abc import Callable
from typing import Any

import jax
import numpy as np


class Team:
    """A mesh with one axis, over which trials are dealt out.

    Attributes:
        several: Whether other processes take part. If so they all make the same calls.
        leads: Whether this process is the one that reads and writes files.
    """

    def __init__(self, devices: Any) -> None:
        given = jax.devices() if devices is None else getattr(devices, "devices", devices)
        listed = list(np.ravel(np.asarray(given, object)))
        if not listed or not all(isinstance(device, jax.Device) for device in listed):
            raise TypeError(
                f"devices must be a Mesh or a list such as jax.devices()[:2], got {devices!r}"
            )
        if len(set(listed)) < len(listed):
            raise ValueError("devices names a device twice; remove one")
        processes = {device.process_index for device in listed}
        self.several = processes != {jax.process_index()}
        if self.several and len(processes) < jax.process_count():
            raise ValueError("devices must be this process's own, or include some of every process")
        self.mesh = jax.sharding.Mesh(np.array(listed), ("trials",))
        self.leads = not self.several or jax.process_index() == 0
        self.on_cpu = listed[0].platform == "cpu"
        self.size = len(listed)
        self.sharing_memory = len(self.mesh.local_devices) if self.on_cpu else 1

    def least(self, value: float) -> float:
        """The smallest of the processes' values."""
        if not self.several:
            return value
        return float(_gathered(np.array([value], np.float64)).min())

    def agree(self, text: str) -> None:
        """Raise, in every process, unless all have this text."""
        if not self.several:
            return
        digests = _gathered(np.frombuffer(hashlib.sha256(text.encode()).digest(), np.uint8))
        if (digests != digests[0]).any():
            raise ValueError("the processes were given different settings; start all of them alike")

    def by_leader(self, action: Callable[[], Any]) -> Any:
        """Let the leader act. If it fails, all do, so that none is left waiting."""
        try:
            result = action() if self.leads else None
        except Exception:
            self.least(0)
            raise
        if not self.least(1):
            raise OSError("process 0 could not use the study's folder; its message says why")
        return result

    def leaders(self, array: np.ndarray) -> np.ndarray:
        """The leader's array."""
        return _gathered(array)[0].copy() if self.several else array


def _gathered(array: np.ndarray) -> np.ndarray:
    """Every process's array. It travels as bytes, so that JAX's precision does not matter."""
    from jax.experimental.multihost_utils import process_allgather

    stacked = np.ascontiguousarray(process_allgather(array.view(np.uint8)))
    return stacked.view(array.dtype)
