"""Tables that pyarrow and pandas write."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from cases import NUMBERS


def floats(cells):
    return [np.nan if cell is None or cell is pd.NA else float(cell) for cell in cells]


def parquet(case):
    columns = case.columns([*NUMBERS, "f2", "?"])
    arrays = {
        name: pa.array(values, mask=case.gaps() if case.chance() else None)
        for name, values in columns.items()
    }
    digits, scale = case.pick(7, 15, 30, 60), case.pick(0, 3)
    decimals = [Decimal(int(v)).scaleb(-scale) for v in case.values("i2")]
    kind = (pa.decimal256 if digits > 38 else pa.decimal128)(digits, scale)
    arrays["decimal"] = pa.array(decimals, kind)
    arrays["coded"] = pa.array(case.values("i1")).dictionary_encode()
    names, lists = list(arrays), case.values("f8", (case.rows, 3)).tolist()
    others = {
        "when": pa.array(range(case.rows), pa.timestamp("ms")),
        "pairs": pa.array([[("a", 1)]] * case.rows, pa.map_(pa.string(), pa.int8())),
        "nothing": pa.nulls(case.rows),
        "list": pa.array(lists, case.pick(pa.list_, pa.large_list)(pa.float64())),
        "outer": pa.array([{"inner": row[0]} for row in lists]),
    }
    options = {
        "compression": case.pick("none", "snappy", "gzip", "zstd", "lz4", "brotli"),
        "version": case.pick("1.0", "2.6"),
        "data_page_version": case.pick("1.0", "2.0"),
        "row_group_size": case.pick(None, 5, 50),
        "data_page_size": case.pick(None, 64),
        "write_batch_size": case.pick(None, 8),
        "use_dictionary": case.chance(),
        "store_schema": case.chance(0.8),
        "store_decimal_as_integer": case.chance(),
        "use_deprecated_int96_timestamps": case.chance(),
        "use_compliant_nested_type": case.chance(),
        "write_page_checksum": case.chance(),
    }
    if not options["use_dictionary"]:
        ways = {"f": "BYTE_STREAM_SPLIT", "i": "DELTA_BINARY_PACKED"}
        options["column_encoding"] = {
            k: ways.get(v.dtype.kind, "PLAIN") for k, v in columns.items()
        }
    pq.write_table(pa.table({**others, **arrays}), case.path, **options)
    read = pq.read_table(case.path).to_pydict()
    case.refusal = "brotli" if options["compression"] == "brotli" else ""
    for name in names:
        case.expect("number", name, floats(read[name]))
    case.expect("number", "list[1]", [row[1] for row in read["list"]])
    case.expect("number", "outer.inner", [row["inner"] for row in read["outer"]])


def partitioned(case):
    keys = {"zbin": case.rng.integers(-1, 3, case.rows), "tile": case.rng.integers(0, 2, case.rows)}
    frame = pd.DataFrame({"x": case.values("f8"), **keys})
    frame.to_parquet(case.path, partition_cols=case.pick(["zbin"], ["tile", "zbin"]), index=False)
    (case.path / "_SUCCESS").touch()
    read = pq.read_table(case.path).to_pydict()
    for name in frame:
        case.expect("number", name, floats(read[name]))


def frame_of(case):
    # PyTables indexes no unsigned 64-bit column.
    frame = pd.DataFrame(case.columns([*NUMBERS[:-1], "?"]))
    names = list(frame)
    frame.insert(0, "label", [f"s{i}" for i in range(case.rows)])
    frame.insert(1, "when", pd.date_range("2020", periods=case.rows))
    if case.chance():
        first = case.pick(pd.RangeIndex(5, 5 + 2 * case.rows, 2), pd.Index(case.values("i4")))
        frame.index = first.rename("id")
        names.append("id")
    return frame, names


def pandas_hdf5(case):
    frame, names = frame_of(case)
    options = {"format": case.pick("fixed", "table"), "complevel": case.pick(0, 5)}
    options["complib"] = case.pick("zlib", "zlib", "zlib", "blosc")
    if options["format"] == "table":
        options["data_columns"] = case.pick(None, True, ["c0"])
    frame.to_hdf(case.path, key=case.pick("df", "a/b"), **options)
    read = pd.read_hdf(case.path).reset_index()
    case.refusal = "compression" if options["complevel"] and options["complib"] == "blosc" else ""
    for name in names:
        case.expect("number", name, read[name].to_numpy())


def pandas_others(case):
    frame, names = frame_of(case)
    frame["nullable"] = pd.Series(case.values("i2"), frame.index, "Int64").mask(case.gaps())
    frame["category"] = pd.Categorical(case.values("i1"))
    if case.chance():
        frame.to_parquet(case.path)
        read = pd.read_parquet(case.path).reset_index()
    else:
        layout = case.pick({"sep": ","}, {"sep": "\t"}, {"sep": ";", "decimal": ","})
        frame.to_csv(case.path, na_rep=case.pick("", "NaN", "NA"), **layout)
        read = pd.read_csv(case.path, float_precision="round_trip", **layout)
    for name in [*names, "nullable", "category"]:
        case.expect("number", name, floats(read[name]))


WRITERS = {parquet: 60, partitioned: 10, pandas_hdf5: 40, pandas_others: 30}
