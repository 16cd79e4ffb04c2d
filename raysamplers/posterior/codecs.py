"""Tables and arrays as the bytes of Parquet and Arrow files."""

import json
import math

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from raysamplers.engine.contract import Arrays


def table_bytes(table: pa.Table) -> bytes:
    """An Arrow IPC file."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_file(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def read_table(content: bytes) -> pa.Table:
    """The inverse of `table_bytes`."""
    return pa.ipc.open_file(content).read_all().combine_chunks()


def frame_bytes(frame: pl.DataFrame) -> bytes:
    """A Parquet file."""
    sink = pa.BufferOutputStream()
    pq.write_table(frame.to_arrow(), sink, compression="zstd")
    return bytes(sink.getvalue())


def read_frame(content: bytes) -> pl.DataFrame:
    """The inverse of `frame_bytes`."""
    return pl.read_parquet(content)


def arrays_bytes(arrays: Arrays, rows: tuple[int, ...] = ()) -> bytes:
    """A column of lists per array, flattened in C order, with the array's shape in the field's metadata.

    The leading axes `rows`, which all the arrays share, become the table's rows.
    """
    fields, columns, height = [], [], math.prod(rows)
    for name, values in arrays.items():
        offsets = np.arange(height + 1) * math.prod(values.shape[len(rows) :])
        columns.append(pa.LargeListArray.from_arrays(offsets, pa.array(np.ascontiguousarray(values).ravel())))
        fields.append(pa.field(name, columns[-1].type, metadata={"shape": json.dumps(values.shape)}))
    return table_bytes(pa.Table.from_arrays(columns, schema=pa.schema(fields)))


def read_arrays(content: bytes) -> Arrays:
    """The inverse of `arrays_bytes`."""
    table = read_table(content)
    return {
        field.name: np.array(column.combine_chunks().flatten()).reshape(json.loads(field.metadata[b"shape"]))
        for field, column in zip(table.schema, table.columns, strict=True)
    }
