"""Parquet files."""

import io

import pandas as pd

from eqlpy.files import times
from eqlpy.files.libraries import library
from eqlpy.files.options import Options
from eqlpy.files.packing import check_size
from eqlpy.files.table import FileTable, from_frame


def read_parquet(content: bytes, options: Options, limit: int) -> FileTable:
    options.refuse_others("a Parquet file", ["na"])
    with library("pyarrow.parquet", "pyarrow", "a Parquet file") as parquet:
        file = parquet.ParquetFile(io.BytesIO(content))
        about = file.metadata
        unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        check_size(max(unpacked, about.num_rows * about.num_columns), limit)
        table = file.read()
        frame = table.to_pandas()
        for field in table.schema:
            marks, column = b" ".join(field.metadata or ()), frame.get(field.name)
            # Give what the polars table would: an Enum is not an ordered factor, and a Categorical has no order.
            if b"_PL_" in marks and isinstance(getattr(column, "dtype", None), pd.CategoricalDtype):
                frame[field.name] = (
                    column.cat.as_unordered() if b"_PL_ENUM" in marks else column.astype(object)
                )
            if str(field.type).startswith(("time32", "time64")) and column is not None:
                counts = table[field.name].cast("time64[ns]").cast("int64").to_numpy()
                frame[field.name] = times.durations(counts / 1e9)
        return from_frame(frame if frame.index.names == [None] else frame.reset_index(), options)
