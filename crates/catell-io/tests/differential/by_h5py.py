"""Tables that h5py writes."""

import h5py
import numpy as np
from cases import NUMBERS

DTYPES = [*NUMBERS, "f2", "?", ">f8", ">f4", ">i2", ">u8"]


def create(case, **more):
    options = {"libver": case.pick("earliest", "latest"), "track_order": case.chance(0.3)}
    if case.chance(0.2):
        options["userblock_size"] = case.pick(512, 16384)
    return h5py.File(more.get("path", case.path), "w", **options)


def store(case, group, name, values):
    """A dataset with any chunks, filters and limits. Some of its rows may never be written."""
    options = {}
    if case.chance(0.8):
        options["chunks"] = tuple(int(case.rng.integers(1, n + 1)) for n in values.shape)
        options["compression"] = case.pick(None, "gzip", "lzf")
        options["shuffle"], options["fletcher32"] = case.chance(), case.chance(0.3)
        options["maxshape"] = tuple(case.pick(n, n, None, 3 * n + 1) for n in values.shape)
        if values.ndim > 1 and options["maxshape"][1] not in (None, values.shape[1]):
            case.refusal = "maxshape"
    if values.dtype.kind in "iuf" and case.chance(0.3):
        options["fillvalue"] = 7
    dataset = group.create_dataset(name, values.shape, values.dtype, **options)
    written = case.pick(len(values), len(values), len(values) // 2, 0)
    dataset[:written] = values[:written]
    return dataset


def clutter(case, group):
    """Things that no table needs."""
    group["scalar"], group["empty"] = 3.5, h5py.Empty("f8")
    group["other_length"] = np.arange(case.rows + 5)
    group["nowhere"], group["no_file"] = h5py.SoftLink("/x/y"), h5py.ExternalLink("absent.h5", "/")
    group["type"], group["circle"] = np.dtype("f4"), h5py.SoftLink(group.name)
    group.create_dataset("ragged", (case.rows,), h5py.vlen_dtype("i4"))
    group.create_dataset("references", (case.rows,), h5py.ref_dtype)
    group.attrs.update(history=["a", "b"], matrix=np.eye(9), nothing=h5py.Empty("i4"))


def group(case):
    columns = {"first": case.values("f8"), "second": case.values("f4"), **case.columns(DTYPES)}
    case.hdu = case.pick("/", "catalog", "a/b/c")
    with create(case) as file:
        own = file.require_group(case.hdu)
        for name, values in columns.items():
            store(case, own, name, values)
        if case.chance():
            clutter(case, own)
    with h5py.File(case.path) as file:
        for name in columns:
            case.expect("number", name, file[case.hdu][name][:])


def vectors(case):
    case.rows = case.pick(20, 75)
    with create(case) as file:
        file["id"] = np.arange(case.rows)
        store(case, file, "flux", case.values(case.pick(*DTYPES), (case.rows, 5)))
    with h5py.File(case.path) as file:
        for index in (0, 4):
            case.expect("number", f"flux[{index}]", file["flux"][:, index])


def compound(case):
    columns = case.columns(DTYPES)
    members = [(name, values.dtype) for name, values in columns.items()]
    members.insert(0, case.pick(("name", "S5"), ("z", "c16"), ("inner", [("a", "u1")])))
    rows = np.zeros(case.rows, np.dtype([*members, ("v", "f4", (3,))], align=case.chance()))
    for name, values in {**columns, "v": case.values("f4", (case.rows, 3))}.items():
        rows[name] = values
    with create(case) as file:
        store(case, file, "rows", rows)
    with h5py.File(case.path) as file:
        for name in columns:
            case.expect("number", name, file["rows"][:][name])
        case.expect("number", "v[1]", file["rows"][:]["v"][:, 1])


def links(case):
    """Columns from several groups and files, as in a master catalogue."""
    other = case.path.with_suffix(".linked")
    with create(case, path=other) as file:
        store(case, file.create_group("deep/er"), "e1", case.values("f4"))
    with create(case) as file:
        for name in ("ra", "dec"):
            store(case, file.require_group("catalog/gold"), name, case.values("f8"))
        store(case, file.create_group("kept"), "w", case.values("i2"))
        file["catalog/shear"] = h5py.ExternalLink(case.pick(other.name, str(other)), "/deep/er")
        file["catalog/gold/w"] = case.pick(h5py.SoftLink("/kept/w"), file["kept/w"])
    case.hdu = "catalog/gold"
    with h5py.File(case.path) as file:
        case.expect("number", "ra", file["catalog/gold/ra"][:])
        case.expect("number", "w", file["catalog/gold/w"][:])
        case.expect("number", "catalog/shear/e1", file["catalog/shear/e1"][:])


def packed(case):
    """netCDF's attributes, which h5py leaves to its user."""
    stored = case.rng.integers(-5, 5, case.rows).astype(case.pick("i2", "f4"))
    scale, offset = case.pick(0.5, np.float32(0.25), np.array([2.0])), case.pick(0, 10.0)
    with create(case) as file:
        file["x"] = stored
        file["x"].attrs.update(scale_factor=scale, add_offset=offset)
        file["x"].attrs[case.pick("_FillValue", "missing_value")] = stored.dtype.type(-1)
    case.expect("number", "x", np.ma.masked_equal(stored, -1) * scale + offset)


def unusual(case):
    values, way = case.rng.integers(0, 100, case.rows), case.pick(*"abcd")
    with create(case) as file:
        file["plain"] = values
        if way == "a":
            file.create_dataset("x", data=values, scaleoffset=0)
        elif way == "b":
            layout = h5py.VirtualLayout(values.shape, values.dtype)
            layout[:] = h5py.VirtualSource(".", "plain", values.shape)
            file.create_virtual_dataset("x", layout)
        elif way == "c":
            raw = [(str(case.path.with_suffix(".raw")), 0, h5py.h5f.UNLIMITED)]
            file.create_dataset("x", data=values, external=raw)
        else:
            layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            layout.set_layout(h5py.h5d.COMPACT)
            file.create_dataset("x", data=values, dcpl=layout)
    with h5py.File(case.path) as file:
        case.expect("number", "plain", file["plain"][:])
        case.refusal = {"b": "virtual", "c": "raw file"}.get(way, "")
        case.expect("number", "x", file["x"][:])


WRITERS = {group: 60, vectors: 50, compound: 30, links: 15, packed: 10, unusual: 16}
