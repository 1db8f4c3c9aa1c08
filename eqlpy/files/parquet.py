"""Parquet files."""

import io

import pandas as pd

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
            if not isinstance(getattr(column, "dtype", None), pd.CategoricalDtype):
                continue
            # As in a polars table, an Enum is not an ordered factor.
            # Where polars has left no mark, its unsigned codes tell it from pandas and R.
            unsigned = str(getattr(field.type, "index_type", "")).startswith("uint")
            if b"_PL_ENUM" in marks or (unsigned and frame[field.name].cat.ordered):
                frame[field.name] = frame[field.name].cat.as_unordered()
        return from_frame(frame if frame.index.names == [None] else frame.reset_index(), options)
