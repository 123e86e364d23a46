"""Writes the files beside this script with the libraries that users save theirs with.

Needs astropy, h5py, healpy, healsparse and pyarrow. The tests know the formulae used here.
"""

from decimal import Decimal
from pathlib import Path

import h5py
import healpy
import healsparse
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from astropy.io import fits
from astropy.table import MaskedColumn, Table

HERE = Path(__file__).parent
i = np.arange(24)
ra, dec, e = 15.0 * i + 0.25, 7.5 * i - 86.25, (i / 10).astype("f4")
ids, zbin = 2**62 + i, np.ma.array(i % 3, mask=i == 5, dtype="i2")
survey = np.where(i % 2, "CHIME", "DSA 110")
vector = np.stack([i, -2.0 * i], axis=1)
plain = {"ra": ra, "dec": dec, "e": e, "id": ids, "survey": survey}

table = Table(plain | {"e": i / 10, "zbin": MaskedColumn(zbin)}, units={"ra": "deg", "dec": "deg"})
for suffix, form in [
    ("ipac", "ascii.ipac"),
    ("bars", "ascii.fixed_width"),
    ("csv", "ascii.csv"),
]:
    table.write(HERE / f"table.{suffix}", format=form, overwrite=True)
fits.TableHDU.from_columns(
    [
        fits.Column("ra", "F8.2", array=ra),
        fits.Column("dec", "D25.17", array=dec),
        fits.Column("e", "F4.1", array=e),
        fits.Column("id", "I20", array=ids),
        fits.Column("survey", "A8", array=survey),
        fits.Column("zbin", "I3", null="-1", array=zbin.filled(-1)),
    ]
).writeto(HERE / "ascii.fits.gz", overwrite=True)

table["ra"], table["dec"] = table["ra"].to("hourangle"), table["dec"].to("rad")
table.write(HERE / "table.ecsv", overwrite=True)
table.write(HERE / "astropy.parquet", overwrite=True)
table["v"] = vector
table.write(HERE / "compound.h5", path="cat/data", serialize_meta=True, overwrite=True)

binary = fits.BinTableHDU.from_columns(
    [
        fits.Column("bits", "11X", array=i[:, None] == np.arange(11)),
        fits.Column("ragged", "PJ()", array=[np.arange(n % 3) for n in i]),
        fits.Column("RA", "J", array=(4 * ra - 40).astype("i4")),
        fits.Column("DEC", "D", unit="rad", array=np.radians(dec)),
        fits.Column("e", "E", array=e),
        fits.Column("id", "K", bzero=2**63, array=ids.astype("u8")),
        fits.Column("survey", "8A", array=survey),
        fits.Column("zbin", "I", null=-1, array=zbin.filled(-1)),
        fits.Column("v", "2D", array=vector),
        fits.Column("odd", "L", array=i % 2 == 1),
    ],
    name="SOURCES",
)
binary.header.update(TSCAL3=0.25, TZERO3=10.0)
other = fits.BinTableHDU(Table({"x": [1.5]}), name="OTHER")
hdus = fits.HDUList([fits.PrimaryHDU(np.zeros((3, 3))), binary, other])
hdus.writeto(HERE / "binary.fits.gz", overwrite=True)

arrow = plain | {
    "ra": [Decimal(f"{x:.2f}") for x in ra],
    "id": ids.astype("u8"),
    "zbin": pa.array(zbin),
    "v": [list(row) for row in vector],
    "ragged": [None if n % 3 == 0 else [n] * (n % 3) for n in i],
    "odd": i % 2 == 1,
}
codecs = {"ra": "snappy", "dec": "zstd", "e": "gzip", "id": "lz4"}
pq.write_table(
    pa.table(arrow),
    HERE / "table.parquet",
    row_group_size=10,
    compression=codecs,
    write_statistics=False,
    write_page_checksum=True,
    store_schema=False,
)

with h5py.File(HERE / "columns.h5", "w") as file:
    group = file.create_group("catalog")
    group.create_dataset("ra", data=ra.astype(">f8"), chunks=(5,), compression="gzip", shuffle=True)
    group.create_dataset("dec", data=np.radians(dec)).attrs["unit"] = "rad"
    group.create_dataset("id", data=ids, chunks=(24,), compression="lzf")
    group["e"], group["v"], group["odd"] = e, vector, i % 2 == 1
    group["zbin"] = zbin.astype("f4").filled(np.nan).astype("f2")
    group["survey"] = survey.astype(object)
    group["edges"] = [0.0, 1.0, 2.0]

records = Table(plain | {"zbin": zbin.astype("f4").filled(np.nan), "v": vector})
np.save(HERE / "table.npy", np.array(records.as_array()))

# Maps of nside 4: RING pixel p holds p + 1, and every seventh is missing.
ring = np.arange(192)
sky = np.where(ring % 7, ring + 1.0, healpy.UNSEEN)
seen = ring[ring % 7 > 0]
nested = healpy.ring2nest(4, seen)
both = [sky, np.where(ring % 7, 2 * sky, sky)]
healpy.write_map(
    HERE / "nested.fits.gz",
    healpy.reorder(both, r2n=True),
    nest=True,
    coord="G",
    dtype=np.float32,
    column_names=["Q", "U"],
    overwrite=True,
)
healpy.write_map(HERE / "partial.fits.gz", sky, partial=True, dtype=np.float64, overwrite=True)
np.save(HERE / "maps.npy", np.array(both, dtype="f4"))
with h5py.File(HERE / "maps.h5", "w") as file:
    file["maps/bare/pixel"], file["maps/bare/value"] = seen, sky[seen]
    file["maps/nest/pixel"], file["maps/nest/value"] = nested, sky[seen].astype(">f4")
    file["maps/nest"].attrs.update(nside=4, nest=True)
    file["stack/sky"] = np.array(both, dtype="f4")


def write_sparse(name: str, values: np.ndarray, plain: bool = False, **options: object) -> None:
    sparse = healsparse.HealSparseMap.make_empty(1, 4, values.dtype, **options)
    for part in np.array_split(np.argsort(nested)[::-1], 5):
        sparse.update_values_pix(nested[part], values[part])
    sparse.write(str(HERE / f"{name}.hsp"), clobber=True, nocompress=plain)


write_sparse("float", sky[seen].astype("f4"))
write_sparse("plain", sky[seen], plain=True)
write_sparse("integer", sky[seen].astype("i4"))
write_sparse("short", sky[seen].astype("u2"))
write_sparse("bits", np.ones(seen.size, bool), bit_packed=True)
write_sparse("boolean", np.ones(seen.size, bool))
pairs = np.array(Table({"b": 2 * (seen + 1), "a": sky[seen]}).as_array())
write_sparse("record", pairs, primary="a")
