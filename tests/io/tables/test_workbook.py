import io
import struct
import zipfile

import numpy as np
import pytest
from record_files import saved, workbook

from backfem.core.errors import InputError
from backfem.io.files import read_table

ROWS = [["x", "y"], [1, 2.5], [2, 4], [3, 6]]
FORMULAS = [["x", "y"], *([n, f"=A{n + 1}*2"] for n in (1, 2, 3))]


def edited(content, *edits):
    """A workbook with texts replaced in all of its parts."""
    written = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(written, "w") as new:
        for name in old.namelist():
            text = old.read(name).decode()
            for before, after in edits:
                text = text.replace(before, after)
            new.writestr(name, text)
    return written.getvalue()


def styled(rows, style, hidden=False):
    import openpyxl

    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cell in book.active["B"][1:]:
        cell.number_format = style
    if hidden:
        book.create_sheet("old", 0).sheet_state = "hidden"
        book.active = 1
    book.save(file)
    return file.getvalue()


def test_a_strict_workbook_is_read_and_checked_like_any_other(tmp_path):
    strict = [
        ("schemas.openxmlformats.org/spreadsheetml/2006/", "purl.oclc.org/ooxml/spreadsheetml/"),
        ("schemas.openxmlformats.org/officeDocument/2006/", "purl.oclc.org/ooxml/officeDocument/"),
    ]
    table = read_table(saved(tmp_path, edited(workbook(a=ROWS), *strict)))
    assert table.column("y").numbers.tolist() == [2.5, 4, 6]
    with pytest.raises(InputError, match="formula"):
        _ = read_table(saved(tmp_path, edited(workbook(a=FORMULAS), *strict))).column("y").numbers


@pytest.mark.parametrize(("stored", "stale"), [(0, True), (0, False), (7, True)])
def test_zeros_that_stand_in_for_formulas_are_no_readings(tmp_path, stored, stale):
    edits = [(empty, f"<v>{stored}</v>") for empty in ("<v></v>", "<v />", "<v/>")]
    edits += [('fullCalcOnLoad="1"', f'fullCalcOnLoad="{stale:d}"')]
    column = read_table(saved(tmp_path, edited(workbook(a=FORMULAS), *edits))).column("y")
    assert column.numeric
    if stale and not stored:
        with pytest.raises(InputError, match=r"line 2.*formula"):
            _ = column.numbers
    else:
        assert column.numbers.tolist() == [stored] * 3


def test_an_error_in_a_cell_is_no_missing_reading(tmp_path):
    table = read_table(saved(tmp_path, workbook(a=[*ROWS, [4, "#DIV/0!"]])))
    with pytest.raises(InputError, match=r"line 5.*DIV/0"):
        _ = table.column("y").numbers


@pytest.mark.parametrize(
    ("heading", "style", "value"),
    [("a (%g)", "0.00%", 12.5), ("a (%g)", '0.0"%"', 0.125), ("strain", "0.0%", 0.125)],
)
def test_a_heading_in_per_cent_means_the_number_that_is_shown(tmp_path, heading, style, value):
    table = read_table(saved(tmp_path, styled([["x", heading], [1, 0.125], [2, 0]], style)))
    assert table.columns[1].numbers.tolist() == [value, 0]


def test_a_sheets_number_is_refused_where_a_hidden_one_changes_it(tmp_path):
    path = saved(tmp_path, styled(ROWS, "0.0", hidden=True))
    assert read_table(path).notes[0] == 'sheet "Sheet"'
    with pytest.raises(InputError, match='hidden "old"'):
        read_table(path, 1)


def test_one_far_cell_does_not_unpack_into_a_whole_sheet(tmp_path):
    far = [('<row r="4"', '<row r="1000000"'), ('r="B4"', 'r="XFD1000000"')]
    with pytest.raises(InputError, match="the limit is"):
        read_table(saved(tmp_path, edited(workbook(a=ROWS), *far)))


def test_an_open_document_spreadsheet_is_read(tmp_path):
    def cell(value):
        kind = f'"float" office:value="{value}"' if not isinstance(value, str) else '"string"'
        text = f"<text:p>{value}</text:p>"
        return f"<table:table-cell office:value-type={kind}>{text}</table:table-cell>"

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in ROWS)
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="a">{rows}</table:table>')
    table = read_table(saved(tmp_path, file.getvalue()))
    np.testing.assert_array_equal([each.numbers for each in table.columns], np.array(ROWS[1:]).T)


def old_workbook(rows):
    """An xls file: BIFF8 records, as the one stream of a compound file with 512-byte sectors."""

    def record(kind, form="", *fields):
        return struct.pack(f"<HH{form}", kind, struct.calcsize(f"<{form}"), *fields)

    def cell(row, column, value):
        if isinstance(value, str):
            text = value.encode("utf-16-le")
            return record(0x204, f"4HB{len(text)}s", row, column, 0, len(value), 1, text)
        return record(0x203, "3Hd", row, column, 0, value)

    def part(kind, *records):
        return b"".join([record(0x809, "2H12x", 0x600, kind), *records, record(0x0A)])

    def book(sheet_at):
        return part(
            5, record(0x42, "H", 1200), record(0x85, "I4B4s", sheet_at, 0, 0, 4, 0, b"wall")
        )

    def entry(name, kind, child, start, size):
        name = f"{name}\0".encode("utf-16-le")
        return struct.pack("<64sHBB3i36xiQ", name, len(name), kind, 1, -1, -1, child, start, size)

    cells = [cell(r, c, each) for r, row in enumerate(rows) for c, each in enumerate(row)]
    stream = (book(len(book(0))) + part(0x10, *cells)).ljust(4096, b"\0")
    sign = bytes.fromhex("d0cf11e0a1b11ae1")
    sizes, places = (0x3E, 3, 0xFFFE, 9, 6), (0, 1, 1, 0, 4096, -2, 0, -2, 0, 0)
    header = struct.pack("<8s16x5H6x10i", sign, *sizes, *places).ljust(512, b"\xff")
    chains = struct.pack("<10i", -3, -2, *range(3, 10), -2).ljust(512, b"\xff")
    entries = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    return header + chains + entries.ljust(512, b"\0") + stream


def test_an_xls_workbook_is_read_and_its_per_cents_are_doubted(tmp_path):
    content = old_workbook(
        [["Bohrung 深度"], ["depth (m)", "strain (%)"], [0.5, 1.234], [1, -2e-3]]
    )
    table = read_table(saved(tmp_path, content), "WALL")
    assert (table.format, table.titles.lines) == ("xls", ("Bohrung 深度",))
    assert [each.numbers.tolist() for each in table.columns] == [[0.5, 1], [1.234, -2e-3]]
    assert [each.code for each in table.warnings] == ["doubtful-unit"]
    with pytest.raises(InputError, match="damaged"):
        read_table(saved(tmp_path, content[:1100]))
