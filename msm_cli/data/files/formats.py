"""The formats that are not text. Files are known by their first bytes, so pipes and wrong names work."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from msm_cli.data.files import excel, parquet, r, sas, spss, stata
from msm_cli.data.files.typed import DataFile, TypedTable, explaining_failure, refuse_column_names, refuse_table_name


@dataclass(frozen=True)
class FileFormat:
    kind: str
    signature: bytes  # a regular expression
    read: Callable[[DataFile], TypedTable]
    has_several_tables: bool = False
    may_lack_header: bool = False


FORMATS = (
    FileFormat(
        "an Excel file", rb"PK\x03\x04|\xd0\xcf\x11\xe0", excel.read, has_several_tables=True, may_lack_header=True
    ),
    FileFormat("a Parquet file", rb"PAR1[\x00-\x1f]", parquet.read),
    FileFormat("a Stata file", rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", stata.read),
    FileFormat("an SPSS file", rb"\$FL[23]", spss.read),
    FileFormat("a SAS file", rb"\x00{12}\xc2\xea\x81\x60", sas.read),
    FileFormat("a SAS transport file", rb"HEADER RECORD\*{7}", sas.read_transport),
    FileFormat("an R file", rb"RD[XAB][23]\r?\n|X\n\x00\x00\x00|A\r?\n[23]\r?\n\d", r.read, has_several_tables=True),
)


def open_format(file: DataFile, name: str, checksum: str) -> TypedTable | None:
    """The table in a file, or None if the file is in none of these formats."""
    for file_format in FORMATS:
        if re.match(file_format.signature, file.content, re.DOTALL):
            if not file_format.has_several_tables:
                refuse_table_name(file.table_name, name, file_format.kind)
            if not file_format.may_lack_header:
                refuse_column_names(file.column_names, name, file_format.kind)
            with explaining_failure(name, file_format.kind):
                table = file_format.read(file)
            return replace(table, name=name, kind=file_format.kind, checksum=checksum)
    return None
