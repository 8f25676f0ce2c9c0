"""Read samples from the files that instruments and other tools write, and write images for them.

Each format's library is imported when a file of that format is first used. `read` and
`reconstruct` come from `pipeline`, since they may estimate and solve.
"""

from jaxfcg.io.reading import read_arrays
from jaxfcg.io.records import Samples
from jaxfcg.io.targets import atomic
from jaxfcg.io.writing import write
from jaxfcg.pipeline.corrections import read
from jaxfcg.pipeline.imaging import reconstruct

__all__ = ["Samples", "atomic", "read", "read_arrays", "reconstruct", "write"]
