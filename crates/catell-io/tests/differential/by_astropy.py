"""Tables that astropy writes."""

import gzip

import numpy as np
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from cases import NUMBERS

FORMATS = ["fits", "ascii.ecsv", "parquet", "hdf5"]


def round_trip(case, table, kind, **options):
    if kind == "hdf5":
        options.update(path=case.pick("data", "a/b"), serialize_meta=True)
        options.update(compression=case.chance())
    if kind == "ascii.ecsv":
        options.update(delimiter=case.pick(" ", ","))
    table.write(case.path, format=kind, **options)
    read = Table.read(case.path, format=kind)
    if kind in ("fits", "ascii.ecsv") and case.chance(0.3):
        case.path.write_bytes(gzip.compress(case.path.read_bytes()))
    return read


def numbers(case):
    kind = case.pick(*FORMATS)
    # In FITS astropy writes signed bytes as logicals.
    dtypes = [dtype for dtype in [*NUMBERS, "?"] if (dtype, kind) != ("i1", "fits")]
    table = Table(case.columns(dtypes))
    names = table.colnames
    for name in names:
        if table[name].dtype != bool and case.chance():
            fill = {"fill_value": 77} if table[name].dtype.kind in "iu" else {}
            table[name] = MaskedColumn(table[name], mask=case.gaps(), **fill)
    table.add_column([f"a b,{i}" for i in range(case.rows)], name="label", index=0)
    if kind in ("fits", "hdf5"):
        table.add_column(case.values("f8") * 1j, name="complex", index=1)
    if kind != "ascii.ecsv":
        table["vector"] = case.values("f4", (case.rows, 3))
    method = {} if case.chance() else {"serialize_method": "data_mask"}
    read = round_trip(case, table, kind, **(method if kind in ("fits", "ascii.ecsv") else {}))
    for name in names:
        case.expect("number", name, read[name])
    if "vector" in read.colnames:
        case.expect("number", "vector[2]", read["vector"][:, 2])


def text(case):
    kind = case.pick("csv", "ipac", "rdb", "tab", "basic", "commented_header", "fixed_width")
    table = Table({"x": case.values("f8"), **case.columns(["f8", "i2", "i4"])})
    if kind in ("csv", "ipac", "basic"):
        table["c0"] = MaskedColumn(table["c0"], mask=case.gaps())
    read = round_trip(case, table, f"ascii.{kind}")
    for name in table.colnames:
        case.expect("number", name, read[name])


def angles(case):
    lon, lat = case.rng.uniform(0, 360, case.rows), case.rng.uniform(-90, 90, case.rows)
    kind, frame = case.pick(*FORMATS), case.pick("icrs", "fk5", "galactic", "fk4")
    if case.chance():
        unit = case.pick(units.deg, units.rad)
        table = Table({"ra": (lon * units.deg).to(unit), "dec": (lat * units.deg).to(unit)})
        read = round_trip(case, table, kind)
        case.expect("longitude", "ra", read["ra"].to("deg").value)
        case.expect("latitude", "dec", read["dec"].to("deg").value)
        return
    sky = round_trip(case, Table({"at": SkyCoord(lon, lat, unit="deg", frame=frame)}), kind)["at"]
    names = ["at.l", "at.b"] if frame == "galactic" else ["at.ra", "at.dec"]
    case.expect("longitude", names[0], sky.spherical.lon.deg)
    case.expect("latitude", names[1], sky.spherical.lat.deg)
    case.refusal = "fk4" if frame == "fk4" else ""
    known = {"icrs": "Equatorial", "fk5": "Equatorial", "galactic": "Galactic"}
    case.line("frame", " ".join(names), known.get(sky.frame.name, "another"))


def scaled(case):
    """Scales and offsets in binary and ASCII tables, among HDUs of other things."""
    is_ascii = case.chance()
    stored = case.rng.integers(0, 200, case.rows)
    form = case.pick("F12.3", "E15.7", "D25.17") if is_ascii else case.pick(*"BIJKED")
    columns = [fits.Column("x", form, array=stored), fits.Column("y", form, array=stored[::-1])]
    if not is_ascii:
        ragged = np.array([np.arange(i % 3) for i in range(case.rows)] + [None], dtype=object)[:-1]
        columns.insert(0, fits.Column("ragged", "PJ()", array=ragged))
        columns.insert(0, fits.Column("bits", "11X", array=case.gaps((case.rows, 11))))
    hdu = (fits.TableHDU if is_ascii else fits.BinTableHDU).from_columns(columns, name="DATA")
    others = [fits.ImageHDU(np.ones((3, 5))), fits.CompImageHDU(np.ones((4, 4), "i2"))]
    fits.HDUList([fits.PrimaryHDU(), *others[: case.pick(0, 1, 2)], hdu]).writeto(case.path)
    # astropy would rescale the data with the keys, so they go straight into the header.
    place = len(columns) - 1
    keys = [(f"TSCAL{place}", case.pick(0.25, -3.0, 1.0)), (f"TZERO{place}", case.pick(0, 1.5, 40))]
    cards = "".join(fits.Card(*key).image for key in keys).encode()
    raw, end = case.path.read_bytes(), b"END".ljust(80)
    at = raw.index(end, raw.rindex(b"XTENSION"))
    case.path.write_bytes(raw[:at] + cards + end + raw[at + 240 :])
    case.hdu, read = case.pick("DATA", "data"), fits.getdata(case.path, "DATA", uint=False)
    case.expect("number", "x", read["x"])
    case.expect("number", "y", read["y"])
    if not is_ascii:
        case.expect("number", "bits[9]", read["bits"][:, 9])


def arrays(case):
    """NumPy's records, with padding and members that are not numbers."""
    members = [(f"c{i}", case.pick("<", ">") + case.pick("f2", *NUMBERS)) for i in range(4)]
    others = [("when", "M8[s]"), ("name", "U3"), ("z", "c8"), ("inner", [("a", "u1"), ("b", "f8")])]
    dtype = np.dtype([members[0], case.pick(*others), *members[1:]], align=case.chance())
    rows = np.zeros(case.rows, dtype)
    for name, code in members:
        rows[name] = case.values(code)
    names = ["c1", "c3"] if case.chance() else [name for name, _ in members]
    with open(case.path, "wb") as file:
        np.save(file, rows[names] if len(names) == 2 else rows)
    for name in names:
        case.expect("number", name, np.load(case.path)[name])


WRITERS = {numbers: 80, text: 25, angles: 40, scaled: 30, arrays: 20}
