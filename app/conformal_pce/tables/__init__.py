"""Users' files to named columns, and back."""

from conformal_pce.tables.formats import read_table
from conformal_pce.tables.formats.json_tables import table_from_json
from conformal_pce.tables.options import ReadOptions
from conformal_pce.tables.queries import QueryColumns, query_columns
from conformal_pce.tables.roles import TrainingColumns, training_columns
from conformal_pce.tables.table import Table
from conformal_pce.tables.text.encoding import decode_text
from conformal_pce.tables.text.nesting import check_nesting
from conformal_pce.tables.writing import prediction_columns, write_csv, write_npy

__all__ = [
    "QueryColumns",
    "ReadOptions",
    "Table",
    "TrainingColumns",
    "check_nesting",
    "decode_text",
    "prediction_columns",
    "query_columns",
    "read_table",
    "table_from_json",
    "training_columns",
    "write_csv",
    "write_npy",
]
