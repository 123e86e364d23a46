"""Maps that healpy, healsparse, mocpy, astropy and h5py write. All are expected in RING order."""

import h5py
import healpy as hp
import numpy as np
from astropy.io import fits
from astropy.table import Table
from by_astropy import FORMATS, round_trip
from by_h5py import create
from healsparse import WIDE_MASK, HealSparseMap
from mocpy import MOC

NSIDE = 8
PIXELS = 12 * NSIDE**2
FRAMES = {"C": "Equatorial", "G": "Galactic", "E": "Ecliptic", "CEL": "Equatorial"}


def in_ring_order(values, is_nested=True):
    return values[hp.ring2nest(NSIDE, np.arange(PIXELS))] if is_nested else values


def some_pixels(case):
    return np.flatnonzero(case.gaps(PIXELS) & (np.arange(PIXELS) % 200 < 120))


def by_healpy(case):
    dtype, count = case.pick("f4", "f8", "i2", "i4"), case.pick(1, 3)
    maps, frame = case.values(dtype, (count, PIXELS)), case.pick(None, "C", "G", "E")
    is_partial = dtype[0] == "f" and case.chance()
    if dtype[0] == "f":
        maps[:, case.gaps(PIXELS)] = hp.UNSEEN
    options = {"nest": case.chance(), "coord": frame, "partial": is_partial}
    hp.write_map(case.path, maps, dtype=maps.dtype, fits_IDL=case.chance(), **options)
    for column in range(count):
        read = hp.read_map(case.path, column, dtype=float)
        case.expect("map", str(column), np.ma.masked_values(read, hp.UNSEEN))
    case.line("map frame", "0", FRAMES.get(frame, "None"))


def by_astropy(case):
    is_nested, frame = case.chance(), case.pick(*FRAMES)
    meta = {"ORDERING": "NESTED" if is_nested else "RING", "NSIDE": NSIDE, "COORDSYS": frame}
    pixels = case.rng.permutation(some_pixels(case)) if case.chance() else None
    columns = {"value": case.values("f8", PIXELS if pixels is None else len(pixels))}
    columns = columns if pixels is None else {"PIXEL": pixels, **columns}
    read = round_trip(case, Table(columns, meta=meta), case.pick(*FORMATS))
    whole = np.full(PIXELS, np.nan)
    whole[slice(None) if pixels is None else read["PIXEL"]] = read["value"]
    case.expect("map", "value", in_ring_order(whole, read.meta["ORDERING"] == "NESTED"))
    case.line("map frame", "value", FRAMES[read.meta["COORDSYS"]])


def by_h5py(case):
    """The layout of TXPipe's older maps."""
    pixels, is_nested, whole = some_pixels(case), case.chance(), np.full(PIXELS, np.nan)
    case.hdu = "maps/depth"
    with create(case) as file:
        group = file.create_group(case.hdu)
        group["pixel"], group["value"] = pixels, case.values("f4", len(pixels))
        holder = case.pick(group, file["maps"], file)
        holder.attrs.update(pixelization="healpix", nside=NSIDE, nest=is_nested)
    with h5py.File(case.path) as file:
        whole[file[case.hdu]["pixel"][:]] = file[case.hdu]["value"][:]
    case.expect("map", "value", in_ring_order(whole, is_nested))


def by_healsparse(case):
    kind = case.pick("f4", "f8", "i2", "i4", "i8", "u1", "u2", "?", "bits", "record", "wide")
    # healsparse writes no wide mask to HDF5, and only plain maps as a list of pixels.
    formats = ["fits", "parquet"] + ["hdf5"] * (kind != "wide") + ["healpix"] * (len(kind) < 3)
    form, pixels, coarse = case.pick(*formats), some_pixels(case), case.pick(1, 2)
    if kind == "wide":
        sky = HealSparseMap.make_empty(
            coarse, NSIDE, WIDE_MASK, wide_mask_maxbits=case.pick(12, 20)
        )
        sky.set_bits_pix(pixels[::2], [3])
        sky.set_bits_pix(pixels[::3], [9])
    elif kind == "record":
        dtype = np.dtype([("a", "f4"), ("b", "i4")])
        sky = HealSparseMap.make_empty(coarse, NSIDE, dtype, primary=case.pick("a", "b"))
        records = [case.values(dtype[name], len(pixels)) for name in "ab"]
        sky[pixels] = np.rec.fromarrays(records, dtype).view(np.ndarray)
    else:
        dtype = np.dtype("?" if kind == "bits" else kind)
        sentinel = dtype.type(9) if dtype.kind != "b" and case.chance(0.3) else None
        more = {"sentinel": sentinel, "bit_packed": kind == "bits"}
        sky = HealSparseMap.make_empty(coarse, NSIDE, dtype, **more)
        sky[pixels] = case.values(dtype, len(pixels))
    sky.write(str(case.path), format=form, nocompress=case.chance(), nside_io=1)
    if form == "healpix":
        listed = fits.getdata(case.path, 1)
        whole = np.full(PIXELS, np.nan)
        whole[listed["PIXEL"]] = listed["SIGNAL"]
        return case.expect("map", "", in_ring_order(whole))
    # Through astropy, healsparse cannot read back its compressed unsigned maps.
    read = sky if (kind, form) == ("u2", "fits") else HealSparseMap.read(str(case.path))
    every = np.arange(PIXELS)
    missing = ~np.isin(every, read.valid_pixels)
    if kind == "wide":
        columns = {"": ~missing, "3": read.check_bits_pix(every, [3])}
        columns["9"] = read.check_bits_pix(every, [9])
    elif kind == "record":
        columns = {name: read[every][name] for name in "ab"}
        columns[""] = columns[read.primary]
    else:
        columns = {"": read[every]}
    for name, values in columns.items():
        case.expect("map", name, in_ring_order(np.ma.array(values, mask=missing)))


def by_mocpy(case):
    depth = int(np.log2(NSIDE))
    pixels = np.union1d(some_pixels(case), np.arange(64, 64 * case.pick(2, 5))).astype("u8")
    moc = MOC.from_healpix_cells(pixels, np.full(len(pixels), depth, "u1"), depth)
    if case.chance():
        moc.save(case.path, format="fits", v1_compatible=case.chance())
    else:
        moc.serialize(format="fits").writeto(case.path)
    inside = np.isin(np.arange(PIXELS), MOC.load(case.path, format="fits").flatten())
    case.expect("map", "", in_ring_order(np.where(inside, 1, np.nan)))


WRITERS = {by_healpy: 25, by_astropy: 25, by_h5py: 10, by_healsparse: 80, by_mocpy: 10}
