"""A volume that has a place in the scanner, resampled to the pixels of a scan."""

import numpy as np

from jaxfcg.io import units
from jaxfcg.io.formats import nifti
from jaxfcg.io.guards import FileError
from jaxfcg.io.records import Image, Samples
from jaxfcg.spaces import Grid, Interval


def on_scan(
    values: np.ndarray, affine: np.ndarray | None, like: Samples, notes: list[str]
) -> np.ndarray:
    """The volume at the scan's pixels and slices, by cubic splines, if both have a place.

    Axes beyond its third, such as that of coils, stay last. Past its edges it is continued.
    """
    from scipy import ndimage

    if affine is None:
        return values
    if like.pose is None or not units.in_base(like.unit, "m"):
        notes.append("the scan has no pose, so the NIfTI's voxels are taken for its own pixels")
        return values
    values = np.atleast_3d(values)
    values = values.astype(np.result_type(values, np.float32))
    index, inside = _indices(affine, values.shape[:3], like, like.space)
    share = inside.mean()
    if share < 0.25:
        raise FileError(
            f"by its affine it covers {share:.0%} of the image, so it is of another place; "
            "register it to the scan, or save it as .npy if it is on the image's own pixels"
        )
    if like.domain is not None:
        wide, within = _indices(affine, values.shape[:3], like, like.domain)
        index = wide if within.sum() > inside.sum() else index
    covered = "" if share == 1 else f"; it covers {share:.0%} of them, and is continued beyond"
    notes.append(f"the NIfTI is resampled to the image's pixels by its affine{covered}")
    volumes = np.moveaxis(values.reshape(*values.shape[:3], -1), -1, 0)
    placed = [ndimage.map_coordinates(each, index, mode="nearest") for each in volumes]
    return np.stack(placed, -1).reshape(index.shape[1:] + values.shape[3:])


def _indices(
    affine: np.ndarray, sides: tuple[int, ...], like: Samples, space: Grid | Interval
) -> tuple[np.ndarray, np.ndarray]:
    """Where each of a space's points is among a volume's voxels, and whether it is inside."""
    slices = like.data.shape[like.axes.index("slice")] if "slice" in like.axes else 1
    image = Image(np.empty(0), space, (), like.unit, like.thickness, pose=like.pose)
    try:
        move = np.linalg.solve(affine, nifti.affine_of(image))
    except np.linalg.LinAlgError:
        raise FileError("its affine has a voxel size of zero; mend its header") from None
    points = np.moveaxis(np.indices((*space.shape, slices)[:3]), 0, -1)
    index = points @ move[:3, :3].T + move[:3, 3][None, None, None]
    half = np.array(sides) / 2
    inside = np.all(np.abs(index + 0.5 - half) <= half + 1e-3, axis=-1)
    return np.moveaxis(index, -1, 0), inside
