import json
from datetime import datetime

import openpyxl
import pytest
import xlwt

from pumpwatch_host.traces import ReadOptions, convert, read_trace


@pytest.fixture
def save(tmp_path):
    """Write text, bytes, or a list as JSON, and return the path."""

    def write(content, name="record.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, list | dict):
            content = json.dumps(content)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(save):
    return lambda content, **options: read_trace(save(content), ReadOptions(**options))


@pytest.fixture
def converted(save, tmp_path):
    return lambda content, **options: convert(save(content), tmp_path / "trace.csv", ReadOptions(**options))


@pytest.fixture
def joined(save, tmp_path):
    """Convert a folder of these files."""

    def run(files, **options):
        for name, content in files.items():
            save(content, f"export/{name}")
        return convert(tmp_path / "export", tmp_path / "trace.csv", ReadOptions(**options))

    return run


@pytest.fixture
def workbook(tmp_path):
    def write(sheets, suffix=".xlsx"):
        if suffix == ".xls":
            return write_old(sheets)
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    def write_old(sheets):
        book, dates = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
        for title, rows in sheets.items():
            sheet = book.add_sheet(title)
            for place, row in enumerate(rows):
                for column, value in enumerate(row):
                    sheet.write(place, column, value, *[dates] * isinstance(value, datetime))
        book.save(tmp_path / "book.xls")
        return tmp_path / "book.xls"

    return write
