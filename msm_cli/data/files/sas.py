"""SAS files. A date counts days from 1960, and a datetime seconds; the name of its format says which a number is."""

import re

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.data.files.raw_table import SECONDS_PER_DAY, DateField, Field, Reading
from msm_cli.data.files.readstat import DAY_OF_1960, clock_times, read_with
from msm_cli.data.files.typed import DataFile, TypedTable

_WIDTH = re.compile(r"\d*\.?\d*$")  # as in DATE9. and DATETIME23.3
# A last B, C, D, N, P or S names the separator. In EURDFDE and its like, a language may take the place of EUR.
_DATE = re.compile(
    r"""DATE | DAY | DOWNAME | JULDAY | JULIAN | PDJUL[GI] | MONNAME | MONTH | MONYY | QTRR? | YEAR | YYMON
    | (DDMMYY | MMDDYY | YYMMDD | MMYY | YYMM | YYQR?) [BCDNPS]? | YYQZ
    | WEEKDAT[EX] | WEEKDAY | (YY)?WEEK[UVW] | WORDDAT[EX] | [BE]8601DA | IS8601DA | ND8601DA
    | NLDATE[A-Z]* | [A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX) | H(EB)?DATE | MINGUO | NENGO""",
    re.VERBOSE,
)
# Some show only a date (DTDATE, E8601DN), but the number is still in seconds.
_DATETIME = re.compile(
    r"""DATETIME | DATEAMPM | MDYAMPM | DT(DATE | MONYY | WKDATX | YEAR | YYQC | WEEKV)
    | ([BE] | IS | ND) 8601 (D[NTXZ] | LX) | NLDATM[A-Z]* | [A-Z]{3}DFDT""",
    re.VERBOSE,
)
_TIME = re.compile(
    r"TIME | TIMEAMPM | TOD | HHMM | HOUR | MMSS | NLTIM(E|AP) | ([BE] | IS | ND) 8601 (T[MXZ] | LZ)", re.VERBOSE
)


def read(file: DataFile) -> TypedTable:
    return read_with("read_sas7bdat", file, _interpret)


def read_transport(file: DataFile) -> TypedTable:
    return read_with("read_xport", file, _interpret)


def _interpret(numbers: Floats, display_format: str, _: Reading) -> Field | None:
    name = _WIDTH.sub("", display_format.strip().upper())
    if _DATE.fullmatch(name):
        return DateField(DAY_OF_1960 + np.floor(numbers))
    if _DATETIME.fullmatch(name):
        return DateField(DAY_OF_1960 + numbers / SECONDS_PER_DAY)
    if _TIME.fullmatch(name):
        return clock_times(numbers)
    return None
