"""The table reader, on one small table as people save it."""

import gzip
import io
import re
import subprocess
import sys
import zipfile

import openpyxl
import pytest

from bassopt import InputError, read_graph
from bassopt.files import cells, text, workbook
from bassopt.files.tables import read_tables, tables_in

CLEAN = "name,año,amount\nZoë,2001,0.5\nAnn Lee,2002,1200.25\nNA,2003,7\n"
GERMAN = "name;año;amount\nZoë;2001;0,5\nAnn Lee;2002;1.200,25\nNA;2003;7\n"


def table_in(content, **keys):
    (table,) = tables_in(content.encode() if isinstance(content, str) else content, **keys)
    return table.headed()


def book(merged=(), **sheets):
    made = openpyxl.Workbook()
    made.remove(made.active)
    for title, rows in sheets.items():
        sheet = made.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for area in merged:
            sheet.merge_cells(area)
        sheet.sheet_state = "hidden" if title == "Hidden" else "visible"
    content = io.BytesIO()
    made.save(content)
    return content.getvalue()


def with_part(content, name, change):
    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return changed.getvalue()


SAVED = {
    "plain": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "padded at the end": CLEAN.encode() + b"\x1a" + bytes(50),
    "decomposed accents": CLEAN.replace("ë", "e\u0308").replace("n L", "n\xa0L"),
    "cr": CLEAN.replace("\n", "\r"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "gzip": gzip.compress(CLEAN.encode()),
    "spaces after commas": CLEAN.replace(",", ", "),
    "tabs after commas": CLEAN.replace(",", ",\t"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace("Ann Lee", '"Ann Lee"').replace(",", "   "),
    "decimal commas": GERMAN,
    "decimal commas between spaces": GERMAN.replace("Ann Lee", '"Ann Lee"').replace(";", " "),
    "sep line": "sep=;\n" + GERMAN,
    "thousands": CLEAN.replace("1200.25", '"$1,200.25"'),
    "swiss thousands": CLEAN.replace("1200.25", "1'200.25"),
    "comments": "# made by hand, in 2004\n" + CLEAN.replace("NA", "% old\nNA"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,\n \n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "titles": "Amounts; a list\nExported,2004-01-01\n\n" + CLEAN,
    "units": CLEAN.replace("amount\n", "amount\n,,(EUR)\n"),
    "two files joined": CLEAN.replace("NA", "name,año,amount\nNA"),
    "workbook": book(
        Data=[
            ["Amounts"],
            [],
            [None, "name", "año", "amount"],
            [None, "Zoë", 2001, 0.5],
            [None, "Ann Lee", 2002.0, 1200.25],
            [None, "NA", "2003", 7],
        ],
        Empty=[],
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_table(form, tmp_path):
    content = SAVED[form]
    (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
    (table,) = read_tables(tmp_path / "table")
    assert table.header == ("name", "año", "amount")
    assert table.columns[:2] == [["Zoë", "Ann Lee", "NA"], ["2001", "2002", "2003"]]
    assert table.numbers(2).tolist() == [0.5, 1200.25, 7]


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ('t,x\n1,96\n2,"1,045"', [96, 1045]),
        ("t,x\n1,96\n2,1.045", [96, 1.045]),
        ('x\n96\n"1,045"', [96, 1045]),
        ("x\n0,27\n1,12\n2,32\n1,7", [0.27, 1.12, 2.32, 1.7]),
        ("1,840\n2,147\n3,211", [840, 147, 211]),
        ("t;x\n1;1,045\n2;2,5", [1.045, 2.5]),
        ("t;x\n1;1.045\n2;1.200.000", [1045, 1_200_000]),
        ("share;x\n0,5;1.045\n0,25;96", [1045, 96]),
        ("t;x\n1;1 045\n2;12,34,567.5", [1045, 1_234_567.5]),
        ("t\tx\n1\t1.125\n2\t2.375", [1.125, 2.375]),
        ("Quarter Sales\nQ1\t0.5\nQ2\t1e3", [0.5, 1000]),
        (book(Data=[["t", "x"], [1, 1.045], [2, "2,5"]]), [1.045, 2.5]),
    ],
)
def test_the_whole_file_decides_the_decimal_mark(content, values):
    assert table_in(content).numbers(-1).tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t;x\n1;96\n2;1,045", r'"1,045" \(line 3\) may mean 1045 or 1.045'),
        ("t\tx\n1\t96\n2\t1.045", "may mean 1045 or 1.045"),
        ("t;x\n01.2020;96\n02.2020;1.045", "may mean 1045 or 1.045"),
        ("t;x\n1;0.5\n2;0,5", '"0.5" has a decimal point, but "0,5" a decimal comma'),
        ("# note\nt,x\n\n1,2\n2,abc\n3,4", 'column "x" holds "abc" on line 5'),
        ("t,x\n1,2\n2,nan\n3,1e999", 'holds "nan" on line 3'),
        ("t,x\n1,2\n3,1e999", 'holds "1e999" on line 3'),
        ("x,t\n1,1\n#DIV/0!,2\n3,3", 'holds "#DIV/0!" on line 3'),
        ('t,x\n1,"2\n3,4\n', "line 2 opens a quote"),
        ("# only this\n", "empty"),
        (b"\xd0\xcf\x11\xe0\xa1", r"old \.xls"),
        (b"\x89PNG\0\0\0\x01abcdefgh", "neither|isn't a text file"),
        (b"PK\x03\x04 cut short", "damaged"),
        (book(Data=[["t", "x"], [1, "=1+1"]]), '"x" on row 2 of sheet "Data" holds a formula with no stored value'),
    ],
)
def test_what_is_ambiguous_or_flawed_is_named(content, message):
    with pytest.raises(InputError, match=message):
        table = table_in(content)
        table.numbers(table.find("x"))


def test_files_that_cannot_be_read(tmp_path):
    (tmp_path / "cut.gz").write_bytes(gzip.compress(CLEAN.encode())[:-12])
    for name, message in {"missing.csv": "no such file", "": "folder", "cut.gz": "cut short"}.items():
        with pytest.raises(InputError, match=message):
            read_tables(tmp_path / name)


def test_a_gzip_bomb_is_refused(tmp_path):
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"0 1\n" * 2**20, 1) * 2000)
    with pytest.raises(InputError, match=f"limit of {text.MAX_BYTES >> 20} MB"):
        read_tables(tmp_path / "bomb.gz")


@pytest.mark.parametrize(
    "make",
    [
        lambda: "1\n" * (cells.MAX_ROWS + 1),
        lambda: "1," * cells.MAX_COLUMNS + "1",
        lambda: "1," * 4000 + "\n" + "1,2\n" * 6000,
    ],
    ids=["rows", "columns", "cells once padded"],
)
def test_tables_past_the_limits_are_refused(make):
    with pytest.raises(InputError, match="past the limit"):
        tables_in(make(), single=False)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda part: part + b" " * workbook.MAX_WORKBOOK_BYTES, "unpacks to more than"),
        (lambda part: b'<!DOCTYPE a [<!ENTITY b "c">]>' + part, "XML entities"),
        (lambda part: part.replace(b'r="A2"', b'r="A99999999999"'), "beyond a sheet's last"),
        (lambda part: part.replace(b'r="A2"', b'r="CV900000"'), "past the limit"),
    ],
    ids=["size", "entities", "rows", "a far corner"],
)
def test_workbook_bombs_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        tables_in(with_part(book(Data=[["t"], [1]]), "xl/worksheets/sheet1.xml", change))


@pytest.mark.parametrize("form", ["text", "workbook"])
def test_a_table_is_not_read_far_past_its_limit_nor_used_in_part(form, tmp_path):
    def table(rows):
        lines = "".join(f"{t},{p}\n\n,\n# note\n" for t, p in rows)
        (tmp_path / "table").write_bytes(lines.encode() if form == "text" else book(Data=rows))
        return read_tables(tmp_path / "table", limit=50)[0]

    table([["t", "p"], *[[1, 2]] * 50]).check_length(50, "")
    # Repeats of the header are dropped, which leaves fewer rows than the limit of those that were read.
    for rows in ([["t", "p"], *[[1, 2]] * 500], [["t", "p"], *[[1, 2]] * 40, *[["t", "p"]] * 100, [1, 2]]):
        assert len(table(rows)) < 120
        with pytest.raises(InputError, match="past the limit of 50 rows"):
            table(rows).check_length(50, "")


def test_a_long_sheet_is_cut_and_its_neighbour_read_in_full():
    long, short = tables_in(book(Long=[[i, 1.5] for i in range(600)], Short=[[i, 2] for i in range(499)]), most=500)
    assert long.is_cut and len(long) == 500
    assert not short.is_cut and len(short) == 499


def test_a_small_file_needs_no_heavy_library(tmp_path):
    (tmp_path / "ties.csv").write_text("a,b\nb,c\n")
    script = "import sys, bassopt; bassopt.read_graph(sys.argv[1]); print(*sys.modules)"
    run = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "ties.csv"], capture_output=True, text=True, check=True
    )
    assert not {"pandas", "networkx", "scipy", "openpyxl", "casadi", "numba"} & set(run.stdout.split())


SHEET = "xl/worksheets/sheet1.xml"


@pytest.mark.parametrize(
    ("encoding", "names"),
    [("cp1250", ("Paweł", "Żaneta")), ("cp1251", ("Иван", "Пётр")), ("gbk", ("张三", "李四"))],
)
def test_a_guessed_encoding_is_said_and_a_named_one_wins(encoding, names, tmp_path):
    ties, labels = tmp_path / "ties.csv", tmp_path / "labels.csv"
    ties.write_text("from,to\n{},{}\n".format(*names), encoding)
    labels.write_text("node,segment\n{0},{1}\n{1},{1}\n".format(*names), encoding)
    assert "read as Windows-1252" in read_graph(ties).reading
    graph = read_graph(ties, encoding=encoding, segments=labels)
    assert (graph.names, graph.labels) == (names, (names[1], names[1]))
    assert f"read as {encoding}" in graph.reading
    for wrong, message in (("utf-8", "isn't valid utf-8"), ("klingon", "is unknown"), ("zip", "is unknown")):
        with pytest.raises(InputError, match=message):
            read_graph(ties, encoding=wrong)


@pytest.mark.parametrize(
    "content", ["é,b\n", "a,b\nb,José", "a,b\n" * 60_000 + "b,Zoë\n"], ids=["short", "last", "late"]
)
def test_one_accent_anywhere_is_read_and_only_utf_8_goes_unsaid(content):
    assert text.decode_with_notes(content.encode()) == (content, ())
    for encoding, note in (("cp1252", "Windows-1252"), ("utf-16", "UTF-16")):
        found, (said,) = text.decode_with_notes(content.encode(encoding))
        assert found == content and note in said


def test_a_workbook_is_read_whatever_its_styles_or_dialect():
    plain = book(Data=[["t", "x"], [1, 2.5], [2, 3]])
    strict = (
        b"http://schemas.openxmlformats.org/spreadsheetml/2006/main",
        b"http://purl.oclc.org/ooxml/spreadsheetml/main",
    )
    for content in (
        with_part(plain, "xl/styles.xml", lambda part: part.replace(b'theme="1"', b'rgb="#123"')),
        with_part(plain, "docProps/core.xml", lambda part: b"not XML"),
        with_part(
            with_part(plain, SHEET, lambda p: p.replace(*strict)), "xl/workbook.xml", lambda p: p.replace(*strict)
        ),
    ):
        assert table_in(content).numbers(1).tolist() == [2.5, 3]


def test_an_escaped_line_end_in_a_cell_is_no_part_of_a_name():
    assert table_in(book(Data=[["ann_x000D_", 1], ["ann", 2]])).columns[0] == ["ann", "ann"]


def test_an_error_in_a_cell_is_no_blank():
    with pytest.raises(InputError, match='holds "#DIV/0!" on row 4'):
        table_in(book(Data=[[], [None, "t", "x"], [None, 1, 2], [None, 2, "#DIV/0!"], [None, 3, 1]])).numbers(1, 0.0)


def test_an_uncomputed_formula_matters_only_where_it_is_used():
    rows = [["t", "x", "twice"], [1, 5, "=2*B2"], [2, 6, "=2*B3"]]
    content = book(Data=rows, Hidden=rows)

    def storing(value):
        return with_part(content, SHEET, lambda part: re.sub(rb"<v ?/>|<v></v>", b"<v>%d</v>" % value, part))

    for stale in (content, storing(0)):
        assert table_in(stale).numbers(1).tolist() == [5, 6]
        with pytest.raises(InputError, match="formula with no stored value"):
            table_in(stale).numbers(2)
    assert table_in(storing(7)).numbers(2).tolist() == [7, 7]
    computed = with_part(storing(0), "xl/workbook.xml", lambda part: part.replace(b'fullCalcOnLoad="1"', b""))
    assert table_in(computed).numbers(2).tolist() == [0, 0]


def test_merged_text_is_repeated_and_a_merged_number_refused():
    rows = [
        ["Title"],
        ["who", "x", "y"],
        [None, "in all", "each"],
        ["ann", 1, 6],
        [None, 2],
        ["bob", 3, 4],
        ["cy", 4, 1],
    ]
    table = table_in(book(["A1:C1", "A2:A3", "A4:A5", "C4:C5"], Data=rows))
    assert (table.columns[0], table.numbers(1).tolist()) == (["ann", "ann", "bob", "cy"], [1, 2, 3, 4])
    with pytest.raises(InputError, match=r"row 5 .* merged cell"):
        table.numbers(2)
    with pytest.raises(InputError, match="merged cell"):
        table_in(book(["B2:C2"], Data=[["t", "p", "q"], [1, 5], [2, 1, 1]])).numbers(2, 0.0)


def test_a_merged_number_is_named_as_such_unless_it_is_a_title():
    (sheet,) = tables_in(book(["A1:B1", "B3:B4"], Data=[[2024], ["t", "x"], [1, 2.5], [2], [3, 4.5]]))
    table = sheet.headed(lambda row: "t" in row)
    assert table.header == ("t", "x")
    with pytest.raises(InputError, match=r"row 4 .* merged cell"):
        table.numbers(1)


@pytest.mark.parametrize("merged", [[], ["A1:A2", "B1:C1"]])
def test_a_heading_over_two_columns_joins_the_names_below_it(merged):
    (sheet,) = tables_in(book(merged, Data=[["t", "Units"], [None, "plan", "sold"], [1, 5, 6], [2, 7, 8], [3, 9, 9]]))
    table = sheet.headed(lambda row: "t" in row)
    assert (table.header, table.columns[2]) == (("t", "Units plan", "Units sold"), ["6", "8", "9"])


@pytest.mark.parametrize(
    ("content", "header"),
    [
        ("t,x\n1,5,3\n2,6,1\n3,7,1", ("", "t", "x")),
        ("year,x,\n1,2005,3\n2,2006,1\n3,2007,1", ("", "year", "x")),
        ("month,x,\n1,5,3\n2,6,1\n3,7,1", ("month", "x", "")),
        ("no,x,\n1,5,\n2,6,late\n3,7,", ("no", "x", "")),
    ],
)
def test_a_header_is_moved_only_above_the_row_numbers_of_r(content, header):
    assert table_in(content).header == header
