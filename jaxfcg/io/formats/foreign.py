"""Files that are often mistaken for samples: what each is, and what to do with it."""

from pathlib import Path

from jaxfcg.io.formats import uvfits
from jaxfcg.io.guards import FileError, parsing, plain, require
from jaxfcg.io.records import Options


def check_folder(path: Path) -> None:
    """Refuse a folder, in the words that suit it."""
    if (path / "table.dat").is_file():
        raise IsADirectoryError(
            f"{path} is a CASA MeasurementSet; convert it to UVFITS in CASA, by "
            f"exportuvfits(vis='{path}', fitsfile='vis.uvfits'), and give that file"
        )
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; name the files in it")


def read_fits(path: Path, options: Options, notes: list[str]) -> uvfits.Visibilities:
    """A FITS file's visibilities, unless its tables show that it is something else."""
    fits = require("astropy.io.fits", "fits")
    with parsing("UVFITS"), open(path, "rb") as file:
        if not fits.Header.fromfile(file).get("GROUPS"):
            file.seek(0)
            with fits.open(file) as hdus:
                for number, hdu in enumerate(hdus):
                    _check_table(path, number, hdu.name, getattr(hdu, "columns", None))
    return uvfits.read(path, options, notes)


def _check_table(path: Path, number: int, name: str, columns: object) -> None:
    labels = getattr(columns, "names", [])
    if name == "UV_DATA":
        raise FileError(
            "is FITS-IDI, as a correlator writes it; calibrate it in AIPS or CASA, and export it "
            "as UVFITS"
        )
    if name.startswith("OI_"):
        raise FileError(
            "is OIFITS, of optical interferometry; if it has complex visibilities, save them as a "
            "table with the columns u, v, amp and phase"
        )
    if any(label.upper() in ("TIME", "MJD", "BJD", "HJD", "JD") for label in labels):
        listed = plain(", ".join(labels), 80)
        raise FileError(
            f"is a time series such as a light curve, with the columns {listed}"
            f"; save it as a table, by astropy.table.Table.read('{path}', hdu={number})"
            ".write('curve.csv'), and run `jaxfcg spectrum curve.csv --time COLUMN --data COLUMN`"
        )
