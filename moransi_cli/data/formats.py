"""Telling a file's format: by its first bytes, or else by its name."""

import re
from pathlib import Path

from moransi_cli.data.file_bytes import extension_of
from moransi_cli.errors import MoransiError, option

SIGNATURE_BYTES = 512
"""This many bytes from the start of a file are enough to tell its format."""
LAYER_FORMATS = ("shapefile", "json", "kml", "gpkg", "fgb", "gdb")
RASTER_HINT = (
    "Turn its cells into points with GDAL (gdal_translate -of XYZ -co ADD_HEADER_LINE=YES -co COLUMN_SEPARATOR=, "
    f"RASTER points.csv), then test Z in points.csv with {option('x', 'X')} {option('y', 'Y')}, and give "
    f"{option('missing')} the code for no data."
)
_SIGNATURES = {
    "dta": rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01",
    "workbook": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1[\x00-\x1f]",
    "sav": rb"\$FL[23]",
    "por": rb"(?s).{40}ASCII SPSS PORT FILE",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "json": rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"',
    "gpkg": rb"(?s)SQLite format 3\x00.{52}GP(KG|1[01])",
    "fgb": rb"(?s)fgb\x03fgb.{4}\x00",
    "database": rb"SQLite format 3\x00",
    "vrt": rb"(?is)(\xef\xbb\xbf)?\s*(?=<).*<(OGRVRTDataSource|VRTDataset)",
    "kml": rb"(?s)(\xef\xbb\xbf)?\s*(?=<).*<(\w+:)?kml[\s>]",
    "raster": rb"II[*+]\x00|MM\x00[*+]|(?i:(\xef\xbb\xbf)?\s*(ncols\s+\d+\s+nrows|nrows\s+\d+\s+ncols)\s+\d)",
    "markup": rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)[\s>]",
}
_FORMATS_BY_EXTENSION = {
    ".dta": "dta",
    ".parquet": "parquet",
    ".geoparquet": "parquet",
    ".sav": "sav",
    ".zsav": "sav",
    ".por": "por",
    ".sas7bdat": "sas7bdat",
    ".xpt": "xport",
    ".shp": "shapefile",
    ".dbf": "shapefile",
    ".geojson": "json",
    ".topojson": "json",
    ".json": "json",
    ".kml": "kml",
    ".vrt": "vrt",
    # Files of these formats always have a signature, so the extension alone means that something is wrong.
    ".gpkg": "damaged",
    ".fgb": "damaged",
}
_REFUSALS = {
    "markup": "is a web page or XML, not a table. Open it and save it as .csv or .xlsx.",
    "database": "is an SQLite database, but not a GeoPackage. Export it as .gpkg or .csv.",
    "vrt": "is a VRT, which points to other files or to the network, and is not opened. Name the data file itself.",
    "raster": f"is a raster, not a table or a layer. {RASTER_HINT}",
    "damaged": "is damaged, or is not what its extension says. Copy or export it again.",
}


def format_of(head: bytes, title: str) -> str:
    """The format of a file that starts with these bytes and has this name. Raises for one that cannot be read."""
    if not head:
        raise MoransiError(f"{title} is empty.")
    by_name = _FORMATS_BY_EXTENSION.get(extension_of(title), "text")
    file_format = next(
        (name for name, signature in _SIGNATURES.items() if re.match(signature, head[:SIGNATURE_BYTES])), by_name
    )
    if file_format == "markup" and by_name == "kml":  # Its root may follow a long comment.
        return by_name
    if file_format in _REFUSALS:
        raise MoransiError(f"{title} {_REFUSALS[file_format]}")
    return file_format


def format_of_file(path: Path, title: str) -> str:
    """The format of the file at a path. A folder is taken for a File Geodatabase."""
    if path.is_dir():
        return "gdb"
    with path.open("rb") as stream:
        return format_of(stream.read(SIGNATURE_BYTES), title)
