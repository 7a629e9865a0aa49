import bz2
import gzip
import lzma
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from file_examples import cells_of

from msm_cli.data.files import packing
from msm_cli.errors import InputError

MEGABYTE_OF_ROWS = b"1,0\n" * 250_000


def write_zip(path, names):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, MEGABYTE_OF_ROWS)


ZEROS = pd.DataFrame({"id": np.zeros(100_000)})
WRITERS = {
    "gzip": lambda path: path.write_bytes(gzip.compress(MEGABYTE_OF_ROWS)),
    "bzip2": lambda path: path.write_bytes(bz2.compress(MEGABYTE_OF_ROWS)),
    "xz": lambda path: path.write_bytes(lzma.compress(MEGABYTE_OF_ROWS)),
    "zip": lambda path: write_zip(path, ["data.csv"]),
    "xlsx": lambda path: write_zip(path, ["xl/workbook.xml", "xl/sharedStrings.xml"]),
    "parquet": lambda path: ZEROS.to_parquet(path),
    "zsav": lambda path: pyreadstat.write_sav(ZEROS, str(path), compress=True),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_every_kind_of_compression_is_limited(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(packing, "ALWAYS_ALLOWED_BYTES", 500_000)
    WRITERS[kind](tmp_path / "data")
    with pytest.raises(InputError, match="data is too large when unpacked"):
        cells_of(tmp_path / "data", "id")


def test_a_small_file_that_holds_a_gigabyte_is_refused_in_little_memory(tmp_path):
    path = tmp_path / "data.csv.gz"
    path.write_bytes(gzip.compress(MEGABYTE_OF_ROWS) * 1000)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="too large when unpacked.*unpack it yourself"):
            cells_of(path, "id")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 40 * packing.MEGABYTE


def test_what_compresses_very_well_within_the_limit_comes_back_whole():
    content = gzip.compress(MEGABYTE_OF_ROWS) * 5
    assert packing.unpack(content, packing.SizeLimit("data", len(content))) == MEGABYTE_OF_ROWS * 5


def test_the_limit_grows_with_the_file_up_to_a_ceiling():
    limit = packing.SizeLimit("data", 50 * packing.MEGABYTE)
    limit.check(4_000 * packing.MEGABYTE)
    with pytest.raises(InputError, match="4,000 MB"):
        limit.check(4_001 * packing.MEGABYTE)
