"""Read samples from the files that instruments and other tools write, and write images for them.

Each format's library is imported when a file of that format is first used.
"""

from jaxfcg.io.imaging import reconstruct
from jaxfcg.io.reading import read, read_arrays
from jaxfcg.io.records import Samples
from jaxfcg.io.targets import atomic
from jaxfcg.io.writing import write

__all__ = ["Samples", "atomic", "read", "read_arrays", "reconstruct", "write"]
