"""Files that end too early."""

import pyarrow as pa
import pytest

import raysamplers as rs

NAMES = "".join(f"# ALTERNATIVE NAME {k}: item {k}\n" for k in (1, 2, 3))
ORDERS = "5: 1,2,3\n3: 2,1,3\n2: 3,1,2\n"
LEGACY = "3\n1,a\n2,b\n3,c\n10,10,3\n5,1,2,3\n3,2,1,3\n2,3,1,2\n"
PREFLIB = {
    "voters.soi": f"# NUMBER VOTERS: 10\n{NAMES}{ORDERS}",
    "complete.txt": f"# DATA TYPE: soc\n# NUMBER VOTERS: 10\n{NAMES}{ORDERS}",
    "orders.soi": f"# NUMBER UNIQUE ORDERS: 3\n{NAMES}{ORDERS}",
    "approval.cat": f"# DATA TYPE: cat\n# NUMBER UNIQUE PREFERENCES: 3\n{NAMES}5: 1,{{2,3}}\n3: 2,1\n2: 3,{{1,2}}\n",
    "legacy.soi": LEGACY,
    "legacy.soc": LEGACY,
}
BALLOTS = "3 1\n1 1 2 3 0\n1 2 3 1 0\n1 3 1 2 0\n1 3 2 1 0\n0\n"
BLT = {
    "quoted.blt": BALLOTS + '"Ash"\n"Elm"\n"Fir"\n"Trees"\n',
    "bare.blt": BALLOTS + "Ash\nElm\nFir\nTrees\n",
    "unmarked.txt": BALLOTS + '"Ash"\n"Elm"\n"Fir"\n"Trees"\n',
}


@pytest.mark.parametrize("name", PREFLIB)
def test_preflib_without_its_last_line_is_read_only_on_request(write, name):
    path = write("".join(PREFLIB[name].splitlines(keepends=True)[:-1]), name)
    with pytest.raises(rs.InputError, match=r"cut off.*--skip-invalid"):
        rs.read(path)
    data = rs.read(path, skip_invalid=True)
    assert data.n_rankers == 8 and "The header declares" in " ".join(data.notes)


@pytest.mark.parametrize(("name", "lost"), [("complete.txt", 3), ("legacy.soc", 3), ("voters.soi", 2)])
def test_an_order_that_is_surely_cut_short_is_invalid(write, name, lost):
    path = write(PREFLIB[name][:-lost], name)
    with pytest.raises(rs.InputError, match=r"cut off.*--skip-invalid"):
        rs.read(path)
    assert rs.read(path, skip_invalid=True).n_rankers == 8


@pytest.mark.parametrize("name", PREFLIB | BLT)
def test_no_cut_among_the_answers_or_after_them_changes_the_data_in_silence(write, name):
    text = (PREFLIB | BLT)[name]
    whole = rs.read(write(text, name))
    assert "whole?" not in " ".join(whole.notes)
    for size in range(text.index(" 0\n") + 3 if name in BLT else text.index("5"), len(text)):
        try:
            data = rs.read(write(text[:size], name))
        except rs.InputError:
            continue
        assert data == whole or "Is the file whole?" in " ".join(data.notes), text[:size]


def test_a_header_that_declares_too_few_voters_brings_a_note(read):
    data = read(f"# NUMBER VOTERS: 9\n{NAMES}{ORDERS}")
    assert "The header declares 9 voters, but the file holds 10." in data.notes


def test_a_header_alone_is_not_offered_the_option(read):
    with pytest.raises(rs.InputError, match=r"holds 0\. Copy or download it again\.$"):
        read(f"# NUMBER VOTERS: 10\n{NAMES}")


def test_an_arrow_stream_that_ends_between_batches_brings_a_note(read):
    batch, sink = pa.record_batch({"ash": [1, 2], "elm": [2, 1], "fir": [3, 3]}), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as stream:
        stream.write_batch(batch)
        size = sink.tell()
        stream.write_batch(batch)
    content = sink.getvalue().to_pybytes()
    assert ["end marker" in " ".join(read(part).notes) for part in (content, content[:size])] == [False, True]
