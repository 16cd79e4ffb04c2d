"""Each layout, as its users save it, gives the same data as a twin built in memory."""

import io

import numpy as np
import polars as pl
import pytest
import xlsxwriter

import raysamplers as rs
from raysamplers import Rankings
from tests.data.twins import TWINS, TWO


@pytest.mark.parametrize("name", TWINS)
def test_a_file_reads_as_its_twin(read, name):
    text, twin = TWINS[name]
    data = read(text)
    assert data == twin, f"{data}\n{twin}"


@pytest.mark.parametrize(
    "header", ["Price,Time,Name", "Product,Place,Price", "Customer,Product,Rating", "L,M,N", "Age,Count,City"]
)
def test_items_may_have_the_names_of_other_columns(read, header):
    ranks = [[3, 1, 2], [1, 2, 3], [3, 2, 1], [2, 3, 1]]
    text = "\n".join([header, *(",".join(map(str, row)) for row in ranks)])
    assert read(text) == Rankings.from_ranks(ranks, header.split(","))


def test_microsoft_forms(write):
    rows = [
        ["ID", "Start time", "Completion time", "Email", "Name", "Tick any", "Rank these"],
        [1, "9:00", "9:01", "anonymous", None, "p;q;", "b;c;a;"],
        [2, "9:05", "9:06", "anonymous", None, "q;", "a;b;c;"],
    ]
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet()
        for at, row in enumerate(rows):
            sheet.write_row(at, 0, row)
    assert rs.read(write(content.getvalue(), "form.xlsx")) == TWO


def test_a_preflib_count_of_a_billion_is_one_row(read):
    data = read("# NUMBER ALTERNATIVES: 2\n1000000000: 2,1\n")
    assert (data.n_rankers, data.n_rows) == (10**9, 1)


def test_a_wide_tie_is_stored_once_per_item(read):
    data = read("# NUMBER ALTERNATIVES: 20000\n1: 1,{" + ",".join(map(str, range(2, 20001))) + "}\n")
    assert data._table.nbytes < 200_000


def test_the_examples_and_public_data(examples, public_data):
    expected = {
        examples / "nfl_rankings.csv": (13, 24),
        examples / "orthodontics_rankings.csv": (15, 24),
        public_data / "apa_1980.soi": (15_449, 5),
        public_data / "beach.csv": (60, 15),
        public_data / "nba_2011.csv": (34, 30),
        public_data / "prostate_genes.csv": (5, 89),
        public_data / "roskam.csv": (39, 9),
    }
    for path, size in expected.items():
        data = rs.read(path)
        assert (data.n_rankers, data.n_items) == size
    sushi = pl.read_csv(public_data / "sushi.csv")
    ranks = rs.read(public_data / "sushi.csv").to_polars().pivot("item", index="ranker")
    assert np.array_equal(ranks.select(sushi.columns), sushi)
