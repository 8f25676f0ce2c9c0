"""NIfTI, through nibabel. Only an image whose pose is known claims an orientation."""

import math
from pathlib import Path
from types import ModuleType

import numpy as np

from jaxfcg.io import units
from jaxfcg.io.guards import check_size, parsing, require
from jaxfcg.io.records import Image, Named, Options

_LONGEST = 32767  # points along an axis of NIfTI-1
_TO_RAS = np.diag([-1.0, -1, 1, 1])


def check(ndim: int) -> ModuleType:
    return require("nibabel", "nifti")


def read(path: Path, options: Options, notes: list[str]) -> list[Named]:
    nibabel = check(3)
    with parsing("NIfTI"):
        volume = nibabel.load(path, mmap=False)
        check_size(path.name, 8 * math.prod(volume.shape))
        return [Named(path.name.partition(".")[0], np.asarray(volume.dataobj), order="F")]


def placement(path: Path) -> np.ndarray | None:
    """The affine from the file's indices to millimetres, unless it has none or only the default."""
    volume = check(3).load(path)
    unset = not (volume.header["sform_code"] or volume.header["qform_code"])
    if unset or np.array_equal(volume.affine, np.eye(4)):
        return None
    size = {"meter": 1e3, "micron": 1e-3}.get(volume.header.get_xyzt_units()[0], 1.0)
    return np.diag([size, size, size, 1]) @ volume.affine


def write(path: Path, image: Image) -> None:
    ndim = image.space.ndim
    batch = list(range(len(image.axes)))
    nibabel = check(ndim)
    spatial = list(range(len(batch), image.values.ndim))
    if ndim == 2 and "slice" in image.axes:
        spatial.append(batch.pop(image.axes.index("slice")))
    if len(batch) > 4:
        raise ValueError("NIfTI holds at most four axes besides those of space; write .npy")
    values = image.real().transpose(spatial + batch)
    values = values.astype(np.float32 if values.itemsize <= 4 else np.float64, copy=False)
    if batch:
        values = np.expand_dims(values, tuple(range(len(spatial), 3)))

    metres = units.in_base(image.unit, "m")
    affine = affine_of(image)
    code = "scanner" if image.pose and metres else "unknown"
    kind = nibabel.Nifti1Image if max(values.shape) <= _LONGEST else nibabel.Nifti2Image
    volume = kind(values, None)
    volume.header.set_qform(affine, code)
    volume.header.set_sform(affine, code)
    volume.header.set_xyzt_units("mm" if metres else "unknown")
    volume.to_filename(path)


def affine_of(image: Image) -> np.ndarray:
    """From indices to millimetres: to the right, front and head if there is a pose."""
    metres = units.in_base(image.unit, "m")
    scale = 1000 * metres if metres else 1.0
    ndim = image.space.ndim
    pose = image.pose
    affine = np.eye(4)
    affine[range(ndim), range(ndim)] = scale * image.step
    affine[:ndim, 3] = scale * image.origin
    if ndim == 2 and image.thickness:
        affine[2, 2] = scale * image.thickness
    if pose is None or not metres:
        return affine
    affine[:3] = pose.directions.T @ affine[:3]
    affine[:3, 3] += 1000 * pose.position
    if pose.step is not None:
        affine[:3, 2] = 1000 * pose.step
    return _TO_RAS @ affine
