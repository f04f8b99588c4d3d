"""Writing records and archives with the libraries that people write them with."""

import csv
import io
import json
import tarfile
import zipfile

import pyarrow
import pyarrow.parquet


def json_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def table(rows, **dialect):
    held = io.StringIO()
    csv.writer(held, **dialect).writerows(rows)
    return held.getvalue()


def parquet(records, **options):
    held = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(records), held, **options)
    return held.getvalue()


def tar(files, mode="w", **options):
    held = io.BytesIO()
    with tarfile.open(fileobj=held, mode=mode, **options) as archive:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            if isinstance(data, str):
                entry.type, entry.linkname, data = tarfile.SYMTYPE, data, b""
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return held.getvalue()


def zipped(files):
    held = io.BytesIO()
    with zipfile.ZipFile(held, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return held.getvalue()
