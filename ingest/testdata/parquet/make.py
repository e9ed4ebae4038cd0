"""Writes the Parquet files beside it with pyarrow, and the same rows as JSON Lines.

    pip install pyarrow==26.0.1 && python make.py
"""

import datetime as dt
import json
import random
import uuid
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

HERE = Path(__file__).parent
START = dt.datetime(2024, 5, 1, 10, tzinfo=dt.UTC)
ROWS = 60
# Several row groups of several pages each.
SMALL = {"row_group_size": 25, "data_page_size": 64, "write_batch_size": 7}
rng = random.Random(1)


def write(name, table, **options):
    pq.write_table(table, HERE / f"{name}.parquet", store_schema=False, **options)


def write_twin(name, table):
    def spell(value):
        return float(value) if isinstance(value, Decimal) else value.isoformat()

    (HERE / f"{name}.jsonl").write_text("".join(json.dumps(row, default=spell) + "\n" for row in table.to_pylist()))


def column(kind, make, null_every=0):
    return pa.array([None if null_every and i % null_every == 4 else make(i) for i in range(ROWS)], kind)


def tables():
    table = pa.table({
        "at": column(pa.timestamp("ms", "UTC"), lambda i: START + dt.timedelta(seconds=i)),
        "site": column(pa.string(), lambda i: ["north", "south"][i % 2]),
        "flow": column(pa.float64(), lambda _: round(rng.gauss(20, 3), 2), 9),
        "heat": column(pa.float32(), lambda _: rng.randrange(200) / 8),
        "level": column(pa.int64(), lambda _: rng.randrange(-5, 5), 7),
        "motor": column(pa.struct({"rpm": pa.int32()}), lambda _: {"rpm": rng.randrange(900, 910)}, 11),
        "cost": column(pa.decimal128(9, 2), lambda _: Decimal(rng.randrange(-999, 999)) / 100, 13),
    })
    write_twin("table", table)
    write("table-snappy", table, **SMALL)
    write("table-checksums", table, compression="none", use_dictionary=False, write_page_checksum=True, **SMALL)
    write("table-gzip", table, compression="gzip", version="1.0", use_deprecated_int96_timestamps=True)
    write("table-brotli", table, compression="brotli", store_decimal_as_integer=True, write_page_index=True)
    write("table-lz4", table, compression="lz4", data_page_version="2.0")
    write("table-zstd", table, compression="zstd", data_page_version="2.0", use_dictionary=False, column_encoding={
        "at": "DELTA_BINARY_PACKED", "site": "DELTA_LENGTH_BYTE_ARRAY", "flow": "BYTE_STREAM_SPLIT", "heat": "BYTE_STREAM_SPLIT",
        "level": "DELTA_BINARY_PACKED", "motor.rpm": "DELTA_BINARY_PACKED", "cost": "DELTA_BYTE_ARRAY",
    }, **SMALL)
    write("table-first-rows", table.slice(0, 50), **SMALL)
    write("table-empty", table.slice(0, 0))


def embeddings():
    vectors = [[rng.randrange(-64, 64) / 16 for _ in range(6)] for _ in range(ROWS)]
    vectors[40], vectors[41], vectors[42], vectors[43][2], vectors[44][0] = None, [], [1.0, 2.0], None, float("inf")
    table = pa.table({
        "id": column(pa.int64(), lambda i: i),
        "text": column(pa.string(), lambda i: f"passage {i}"),
        "embedding": pa.array(vectors, pa.list_(pa.float32())),
    })
    write_twin("embeddings", table)
    # The dictionary fills up, so that plain pages follow its own.
    write("embeddings", table, dictionary_pagesize_limit=128, **SMALL)
    write("embeddings-half", table.set_column(2, "embedding", table["embedding"].cast(pa.list_(pa.float16()))),
          data_page_version="2.0", use_compliant_nested_type=False, compression="zstd")


def long_layout():
    rows = [
        {"at": START + dt.timedelta(seconds=10 * i, milliseconds=250 * k), "site": site, "tag": tag, "value": 10.0 * k + i + offset}
        for i in range(4) for site, offset in [("north", 0), ("south", 0.5)] for k, tag in enumerate(["flow", "heat"])
    ]
    write("long", pa.Table.from_pylist(rows), row_group_size=5)


def types():
    def first(value, kind):
        return pa.array([value, None], kind)

    vector = pa.struct({"type": pa.int8(), "size": pa.int32(), "indices": pa.list_(pa.int32()), "values": pa.list_(pa.float64())})
    write("types", pa.table({
        "i8": first(-3, pa.int8()),
        "u32": first(2**32 - 1, pa.uint32()),
        "u64": first(2**64 - 1, pa.uint64()),
        "f16": first(1.5, pa.float16()),
        "wide": first(Decimal("-12345678901234567890.123"), pa.decimal128(30, 3)),
        "on": first(True, pa.bool_()),
        "note": first('a "b"\n', pa.string()),
        "blob": first(b"\xff\x00", pa.binary()),
        "uuid": first(uuid.UUID(int=0x0123456789ABCDEF0123456789ABCDEF).bytes, pa.uuid()),
        "day": first(dt.date(1969, 12, 31), pa.date32()),
        "time": first(dt.time(1, 2, 3, 500000), pa.time64("us")),
        "ns": first(-1, pa.timestamp("ns")),
        "never": pa.array([None, None], pa.float64()),
        "matrix": first([[1, 2], [], None, [None]], pa.list_(pa.list_(pa.int32()))),
        "tags": first([{"id": "a", "v": 1.0}, {"id": "b", "v": None}], pa.list_(pa.struct({"id": pa.string(), "v": pa.float64()}))),
        "byName": first([("x", 1), ("y", 2)], pa.map_(pa.string(), pa.int32())),
        "byNumber": first([(7, [1])], pa.map_(pa.int32(), pa.list_(pa.int32()))),
        "spark": pa.array([{"type": 1, "values": [1, 2]}, {"type": 0, "size": 2, "indices": [1], "values": [3]}], vector),
        "__index_level_0__": pa.array([8, 3]),
    }), write_statistics=["never"])


tables()
embeddings()
long_layout()
types()
