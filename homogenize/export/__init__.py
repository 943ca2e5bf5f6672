"""Takes results as plain data.
Gives text, tables and files, and reads saved results back.
"""

from .report import as_dict, as_html, as_json, as_latex, as_text
from .storage import VERSION, NewerFormatError, read_saved, save
from .vtu import write_local, write_result

__all__ = [
    "NewerFormatError",
    "VERSION",
    "as_dict",
    "as_html",
    "as_json",
    "as_latex",
    "as_text",
    "read_saved",
    "save",
    "write_local",
    "write_result",
]
