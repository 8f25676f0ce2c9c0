"""Write the files in this folder that other programs make. See README.md for what each needs."""

import subprocess
import sys

import numpy as np

OCTAVE = """
k = reshape(1:12, 4, 3) / 4 + i * reshape(12:-1:1, 4, 3) / 8;
raw.ksp = single(reshape(1:24, 4, 3, 2) - 2i); raw.note = 'text'; notes = {1, 'a'};
save -v7 octave-v7.mat k raw notes
ksp = double(raw.ksp(:, :, 1));
save -v4 octave-v4.mat k ksp
dlmwrite('octave.csv', [(-2:2)', (1:5)' - 0.5i]);
"""


def octave():
    subprocess.run(["octave", "--eval", OCTAVE], check=True)


def hdf5storage():
    import hdf5storage

    ramp = np.arange(1, 13).reshape(4, 3, order="F")
    ksp = (np.arange(1, 25).reshape(4, 3, 2, order="F") - 2j).astype(np.complex64)
    arrays = {"k": ramp / 4 + 1j * (13 - ramp) / 8, "raw": {"ksp": ksp, "note": "text"}}
    hdf5storage.savemat("v73.mat", arrays, store_python_metadata=False, truncate_existing=True)


def pyuvdata():
    """A 2 Jy source 30" east and 20" south of the centre. The phases are all pyuvdata's."""
    from astropy import units
    from astropy.coordinates import EarthLocation, SkyCoord
    from pyuvdata import Telescope, UVData, utils

    site = EarthLocation.from_geodetic(-107.6, 34.1, 2100)
    ground = np.random.default_rng(0).uniform(-1500, 1500, (6, 3)) * [1, 1, 0]
    offsets = utils.ECEF_from_ENU(ground, center_loc=site) - units.Quantity(site.geocentric).value
    telescope = Telescope.new(
        "synthetic", site, dict(enumerate(offsets, 1)), instrument="synthetic",
        feeds=["r", "l"], x_orientation="east", mount_type="alt-az", update_from_known=False,
    )  # fmt: skip
    uv = UVData.new(
        freq_array=np.array([1.0, 1.05, 1.5, 1.45]) * 1e9,
        flex_spw_id_array=np.array([0, 0, 1, 1]),
        channel_width=np.full(4, 5e7),
        polarization_array=np.array([-1, -2]),
        times=2457854.6 + np.linspace(-0.12, 0.12, 6),
        telescope=telescope,
        antpairs=[(a, b) for a in range(1, 7) for b in range(a + 1, 7)] + [(1, 1)],
        do_blt_outer=True,
        empty=True,
        vis_units="Jy",
    )
    centre = SkyCoord(150 * units.deg, 50 * units.deg)
    source = centre.spherical_offsets_by(30 * units.arcsec, -20 * units.arcsec)
    uv.phase(ra=source.ra.rad, dec=source.dec.rad, cat_name="source")
    uv.data_array[:], uv.nsample_array[:] = 2, 1
    uv.phase(ra=centre.ra.rad, dec=centre.dec.rad, cat_name="field")
    uv.flag_array[3], uv.data_array[3] = True, 1000
    uv.write_uvfits("pyuvdata.uvfits")


def plan():
    """Run once, for version 1 of the format. Never write it again: add a file for each version."""
    import jaxfcg as fcg

    j = np.arange(12)
    fcg.save(
        "plan-v1.plan",
        fcg.plan(
            np.stack([np.cos(j), np.sin(2 * j)], -1).reshape(3, 4, 2) + np.array([10, 0]),
            fcg.Grid((4, 5), fov=(1.5, 2.0), centre=(0.25, 0.0), carrier=(10.0, 0.0)),
            fcg.Gridding(weights=(1 + j / 8).reshape(3, 4)),
            fcg.windows.Gaussian(0.75),
            sign=+1,
            sample_weights=(j != 5).reshape(3, 4),
            dtype=np.float32,
        ),
    )


if __name__ == "__main__":
    globals()[sys.argv[1]]()
