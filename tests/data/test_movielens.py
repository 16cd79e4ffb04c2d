import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

import raysamplers as rs
from raysamplers import InputError, Rankings, RunError
from raysamplers.cli import download as command
from raysamplers.data import download, storage
from tests.data.test_formats import zipped

FILMS = {1: "Café, Le (1995)", 2: "Twins: Two (1988)", 3: "Twins: Two (1988)", 4: '"Rare" (2001)'}
LABELS = {1: FILMS[1], 2: "Twins: Two (1988) [2]", 3: "Twins: Two (1988) [3]", 4: FILMS[4]}
RATINGS = [(7, 1, 4.5), (7, 2, 3), (7, 3, 3), (8, 3, 5), (8, 1, 0.5), (8, 2, 1), (9, 4, 2)]


def lines(rows, separator):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


STAMPED = [(*row, 978300760) for row in RATINGS]
QUOTED = [(film, '"' + title.replace('"', '""') + '"', "Drama") for film, title in FILMS.items()]
TITLED = [(film, title, "Drama|War") for film, title in FILMS.items()]
EDITIONS = {
    "100k": {"u.data": lines(STAMPED, "\t").encode(), "u.item": lines(TITLED, "|").encode("latin-1")},
    "1m": {"ratings.dat": lines(STAMPED, "::").encode(), "movies.dat": lines(TITLED, "::").encode("latin-1")},
    "10m": {"ratings.dat": lines(STAMPED, "::").encode(), "movies.dat": lines(TITLED, "::").encode()},
    "25m": {
        "ratings.csv": ("userId,movieId,rating,timestamp\r\n" + lines(STAMPED, ",")).encode(),
        "movies.csv": ("movieId,title,genres\r\n" + lines(QUOTED, ",")).encode(),
    },
}
ARCHIVE = zipped({f"ml-1m/{name}": content for name, content in EDITIONS["1m"].items()})


def twin(top_items=None):
    return Rankings.from_ratings(
        [(user, LABELS[film], stars) for user, film, stars in RATINGS], top_items=top_items
    )


@pytest.mark.parametrize("edition", EDITIONS)
def test_an_edition_reads_as_folder_file_and_archive(write, edition):
    files = EDITIONS[edition]
    ratings, _ = (write(content, f"ml/{name}") for name, content in files.items())
    archive = write(zipped({f"ml/{name}": content for name, content in files.items()}), "ml.zip")
    for path in (ratings.parent, ratings, archive):
        assert rs.read(path) == twin()
    data = rs.read(archive, top_items=3)
    assert data == twin(3)
    assert storage.flat(data._table, "rating").tolist() == [4.5, 3, 3, 5, 1, 0.5]


def test_ratings_without_titles_keep_their_ids(write):
    data = rs.read(write(EDITIONS["1m"]["ratings.dat"], "ratings.dat"))
    assert data == Rankings.from_ratings(RATINGS)
    assert "4 films named by id" in repr(data)


def test_the_published_small_edition(public_data):
    data = rs.read(public_data / "ml-latest-small", top_items=200)
    assert data.n_items == 200
    assert "Forrest Gump (1994)" in data.items


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves a folder on the loopback address in place of GroupLens, and lists the requests."""
    requests = []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            requests.append(self.path)

    (tmp_path / "served").mkdir()
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path / "served")) as http:
        threading.Thread(target=http.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setattr(download, "BASE_URL", f"http://127.0.0.1:{http.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield requests
        http.shutdown()


def test_a_download_is_checked_and_fetched_once(server, write, tmp_path, monkeypatch):
    write(ARCHIVE, "served/ml-1m.zip")
    monkeypatch.setitem(download.EDITIONS, "ml-1m", hashlib.md5(ARCHIVE).hexdigest())
    path = download.download_movielens("1M", tmp_path / "new")
    assert rs.read(path) == twin()
    assert download.download_movielens("ml-1m", tmp_path / "new") == path
    assert server == ["/ml-1m.zip"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [("ml-1m", ARCHIVE, "not the published"), ("ml-latest", b"<html>", "damaged"), ("ml-25m", None, "404")],
    ids=["checksum", "no archive", "missing"],
)
def test_a_failed_download_leaves_nothing(server, write, tmp_path, name, content, message):
    if content:
        write(content, f"served/{name}.zip")
    with pytest.raises(RunError, match=message):
        download.download_movielens(name, tmp_path / "new")
    assert not list((tmp_path / "new").iterdir())


def test_a_certificate_failure_is_explained(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError("[SSL: CERTIFICATE_VERIFY_FAILED] certificate has expired")

    monkeypatch.setattr("pooch.HTTPDownloader", lambda **_: refuse)
    with pytest.raises(RunError, match=r"certificate .*REQUESTS_CA_BUNDLE.*save it as .*ml-32m\.zip"):
        download.download_movielens("32m", tmp_path)


def test_the_download_command_prints_the_path(server, write, tmp_path, capsys):
    write(ARCHIVE, "served/ml-latest-small.zip")
    command.download("latest-small", tmp_path)
    assert rs.read(capsys.readouterr().out.strip()) == twin()


def test_a_download_overwrites_nothing_and_checks_its_name(server, write, tmp_path):
    own = write("mine", "ml-1m.zip")
    with pytest.raises(InputError, match="exists"):
        download.download_movielens("1m", tmp_path)
    with pytest.raises(InputError, match="Did you mean 'ml-100k'"):
        download.download_movielens("100", tmp_path)
    assert (own.read_text(), server) == ("mine", [])


@pytest.mark.parametrize(
    "ratings, titles",
    [
        (("ratings.csv", "userId,movieId,rating\n1,1,4\n1,2,3\n1,3,1\n"),
         ("movies.csv", "movieId,title,genres\n1,A,Action|Comedy\n2,B,Comedy\n")),
        (("ratings.dat", "1::1::4::0\n1::2::3::0\n1::3::1::0\n"),
         ("movies.dat", "1::A::Action|Comedy\n2::B::Comedy\n")),
        (("u.data", "1\t1\t4\t0\n1\t2\t3\t0\n1\t3\t1\t0\n"), ("u.item", "1|A||||0|1|0|0|0|1\n2|B||||0|0|0|0|0|1\n")),
    ],
)  # fmt: skip
def test_genres_as_covariates(ratings, titles, tmp_path):
    for name, text in (ratings, titles):
        (tmp_path / name).write_text(text)
    found = rs.read(tmp_path, covariates="genres").covariates
    assert found.rows() == [("A", ["Action", "Comedy"]), ("B", ["Comedy"]), ("3", ["(no genres listed)"])]
