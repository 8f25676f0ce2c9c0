"""NIfTI-1, through nibabel. The affine holds pixel size and position, not the patient's pose."""

from pathlib import Path
from types import ModuleType

import numpy as np

from jaxfcg.io import units
from jaxfcg.io.guards import require
from jaxfcg.io.records import Image


def check(ndim: int) -> ModuleType:
    return require("nibabel", "nifti")


def write(path: Path, image: Image) -> None:
    ndim, batch = image.space.ndim, list(range(len(image.axes)))
    nibabel = check(ndim)
    metres = units.in_base(image.unit, "m")
    scale = 1000 * metres if metres else 1.0
    affine = np.eye(4)
    affine[range(ndim), range(ndim)] = scale * image.step
    affine[:ndim, 3] = scale * image.origin
    if ndim == 2 and image.thickness:
        affine[2, 2] = scale * image.thickness

    spatial = list(range(len(batch), image.values.ndim))
    if ndim == 2 and "slice" in image.axes:
        spatial.append(batch.pop(image.axes.index("slice")))
    if len(batch) > 4:
        raise ValueError("NIfTI holds at most four axes besides those of space; write .npy")
    values = image.real().transpose(spatial + batch)
    if batch:
        values = np.expand_dims(values, tuple(range(len(spatial), 3)))
    volume = nibabel.Nifti1Image(values, affine)
    volume.set_qform(affine, "aligned")
    volume.header.set_xyzt_units("mm" if metres else "unknown")
    nibabel.save(volume, path)
