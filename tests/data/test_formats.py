"""The same table in other formats, encodings and states of tidiness."""

import bz2
import gzip
import io
import lzma
import os
import threading
import zipfile

import polars as pl
import pytest
import xlsxwriter

import raysamplers as rs
from raysamplers import InputError, Rankings
from raysamplers.data.read import read_table

TABLES = {
    "ranks": "ranker,café,thé vert,eau\nZoë,3,1,2\n007,1.5,1.5,3\nAl,1,,\n",
    "orders": "ranker,rank_1,rank_2,rank_3\nZoë,café,thé vert,eau\n007,eau,café,\nAl,café,,\n",
    "long": "ranker,item,rank\nZoë,café,1\nZoë,eau,2\n007,eau,1\n007,thé vert,2\n",
    "pairs": "ranker,winner,loser\nZoë,café,eau\nZoë,eau,thé vert\n007,eau,café\n",
    "ratings": "ranker,item,rating\nZoë,café,4.5\nZoë,eau,2\n007,eau,1\n007,thé vert,2\n",
}


def frame_of(text):
    return pl.read_csv(text.encode(), schema_overrides={"ranker": pl.String})


def saved(method):
    def save(text):
        content = io.BytesIO()
        getattr(frame_of(text), method)(content)
        return content.getvalue()

    return save


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def workbook(top=0, **sheets):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(top + at, top, row)
    return content.getvalue()


def rows_of(text):
    return [frame_of(text).columns, *frame_of(text).rows()]


SAVED = {
    "tabs": lambda text: text.replace(",", "\t"),
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "a declared separator": lambda text: "sep=|\n" + text.replace(",", "|"),
    "spaces after commas": lambda text: text.replace(",", ", "),
    "quotes after spaces": lambda text: text.replace(",eau", ', "eau"'),
    "trailing separators": lambda text: text.replace("\n", ",,\n"),
    "an empty first column": lambda text: "".join(f",{line}\n" for line in text.splitlines()),
    "Windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n,,\n\n"),
    "a title": lambda text: "Tasting, spring 2024\nExported,2024-05-01\n\n" + text,
    "comments": lambda text: "# made by a script, today\n" + text + "# the end\n",
    "capitals in the header": lambda text: text.replace("ranker", "RANKER").replace("item", "Item"),
    "decomposed accents": lambda text: text.replace("é", "e\u0301", 1),
    "a byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "cp1252": lambda text: text.encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "zip": lambda text: zipped({"a/data.csv": text, "__MACOSX/._data.csv": "x", "README.txt": "x"}),
    "Parquet": saved("write_parquet"),
    "Arrow": saved("write_ipc"),
    "an Arrow stream": saved("write_ipc_stream"),
    "JSON Lines": saved("write_ndjson"),
    "JSON": saved("write_json"),
    "xlsx": lambda text: workbook(2, notes=[["About"]], data=[["A title"], [], *rows_of(text)]),
}


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("way", SAVED)
def test_a_table_saved_another_way_reads_the_same(read, table, way):
    build = {"orders": Rankings.from_orders, "pairs": Rankings.from_pairs, "ratings": Rankings.from_ratings}
    assert read(SAVED[way](TABLES[table])) == build.get(table, Rankings.from_ranks)(frame_of(TABLES[table]))


def test_other_code_pages_are_guessed_and_can_be_named(write):
    items = ["зелёный чай", "чёрный кофе", "минеральная вода"]
    data = rs.read(write(",".join(items) + "\n1,2,3\n", encoding="cp1251"))
    assert data.items == items
    assert "--encoding" in data.notes[0]
    assert rs.read(write("Łódź,Brno\n1,2\n", encoding="cp1250"), encoding="cp1250").items == ["Łódź", "Brno"]


def test_lists_in_parquet_and_json(read):
    twin = Rankings.from_orders([["b", "a, c"], ["a, c"]])
    content = io.BytesIO()
    pl.DataFrame({"order": [["b", "a, c"], ["a, c"]]}).write_parquet(content)
    assert read(content.getvalue()) == read('["b", "a, c"]\n["a, c"]\n') == twin


def test_stray_quotes_stay_in_their_cell(read):
    assert read('1st,2nd\n5" disk,tape\ntape,5" disk\n').items == ['5" disk', "tape"]


def test_a_row_far_down_may_be_the_longest(read):
    assert read("a,b\nb,a\n" * 500 + "a,b,c,d\n").items == list("abcd")


def test_a_sheet_is_chosen_by_name_or_number(read):
    book = workbook(tea=[["a", "b"], [1, 2]], cake=[["c", "d"], [1, 2]])
    with pytest.raises(InputError, match=r"'tea', 'cake'.*--sheet"):
        read(book)
    assert read(book, sheet="Cake").items == read(book, sheet=2).items == ["c", "d"]


def test_a_failed_formula_is_not_a_blank(read):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet()
        for at, row in enumerate([["a", "b"], [1, 2], [1]]):
            sheet.write_row(at + 1, 0, row)
        sheet.write_formula(3, 1, "=1/0", None, "#DIV/0!")
    with pytest.raises(InputError, match="row 4, column 'b', value '#ERROR!'"):
        read(content.getvalue())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        ("a,b\n", "no rows"),
        ('1st,2nd\na,b\n"a,b\nb,a\n', "row 3, column 1: a quote opens"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "not text"),
        (gzip.compress(b"a,b\n1,2\n" * 99)[:-12], "damaged"),
        (b"PAR1 and no more", "damaged"),
        (zipped({"a.csv": "", "b.csv": ""}), "'a.csv', 'b.csv'"),
        ('{"winner":"a","loser":"b"}\n{"winner":\n', "line 3"),
        (b"\xd0\xcf\x11\xe0", "Save it as xlsx"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_broken_file_is_refused(read, content, message):
    with pytest.raises(InputError, match=message) as error:
        read(content)
    assert "data.csv" in str(error.value)


def test_a_byte_that_the_named_encoding_lacks_is_placed(read):
    with pytest.raises(InputError, match="line 3 is not valid utf-8"):
        read("é,è,à\n1,2,3\n".encode() + b"1,2,\xff\n", encoding="utf-8")


def test_a_path_that_is_no_file(write, tmp_path):
    write("a,b\n1,2\n", "votes[1].csv")
    assert rs.read(tmp_path / "votes[1].csv").n_rankers == 1
    with pytest.raises(InputError, match="Did you mean 'votes"):
        rs.read(tmp_path / "vote[1].csv")
    with pytest.raises(InputError, match="is a folder"):
        rs.read(tmp_path)
    with pytest.raises(InputError, match="from_ranks"):
        rs.read([[1, 2]])


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_text, args=["a,b\n2,1\n"], daemon=True).start()
    assert rs.read(tmp_path / "pipe") == Rankings.from_orders([["b", "a"]])


def test_covariates_get_the_same_care(write):
    text = "Prices\n\nDrink;price;share;kind;code\nEAU ;0,5;10%;cold;01\n"
    text += "café;2,25;60%;hot;02\nthé vert;NA;30%;hot;03\n"
    data = rs.read(write(TABLES["ranks"]), covariates=write(text, "drinks.csv", "cp1252"))
    assert data.covariates.rows() == [
        ("café", 2.25, 60, "hot", "02"),
        ("thé vert", None, 30, "hot", "03"),
        ("eau", 0.5, 10, "cold", "01"),
    ]
    with pytest.raises(InputError, match=r"drinks.csv: .* no row for 'thé vert'"):
        rs.read(write(TABLES["ranks"]), covariates=write("item,x\ncafé,1\neau,2\n", "drinks.csv"))


def test_a_slip_does_not_turn_numbers_into_text(write):
    with pytest.raises(InputError, match=r"row 4, column 'x', value '3\.o'"):
        read_table(write("item,x\na,1\nb,2\nc,3.o\n"), [], list("abc"))


def test_an_option_is_not_offered_for_covariates_without_a_caveat(write):
    with pytest.raises(InputError, match="apply to the rankings only"):
        rs.read(write("a,b,c\n1,2,3\n"), covariates=write("item,x\na,1\nb,2\nc,tbd\n", "x.csv"))


def test_labels_of_pairs_to_predict_stay_text(write):
    table = read_table(write("User\tItem A\tItem B\n007\t1\t2.0\n", encoding="utf-16"), [])
    assert table.to_dicts() == [{"ranker": "007", "item_a": "1", "item_b": "2.0"}]
