"""Downloads MovieLens from GroupLens, whose terms allow use in research but not redistribution."""

import zipfile
from os import PathLike
from pathlib import Path

from raysamplers.errors import InputError, RunError
from raysamplers.machine import scratch_file
from raysamplers.options import choice

BASE_URL = "https://files.grouplens.org/datasets/movielens"

# The MD5 sums that GroupLens publishes beside the archives. The `latest` editions change, so they have none.
EDITIONS = {
    "ml-100k": "0e33842e24a9c977be4e0107933c0723",
    "ml-1m": "c4d9eecfca2ab87c1945afe126590906",
    "ml-10m": "ce571fd55effeba0271552578f2648bd",
    "ml-20m": "cd245b17a1ae2cc31bb14903e1204af3",
    "ml-25m": "6b51fb2759a8657d3bfcbfc42b592ada",
    "ml-32m": "d472be332d4daa821edc399621853b57",
    "ml-latest-small": None,
    "ml-latest": None,
}


def download_movielens(name: str, folder: str | PathLike[str] | None = None) -> Path:
    """The path of a MovieLens zip archive, which `read` takes. It is fetched unless it is there.

    Args:
        name: ml-100k, ml-1m, ml-10m, ml-20m, ml-25m, ml-32m, ml-latest-small or ml-latest; `ml-` may be left out.
        folder: Where to keep it. The default is your cache folder.
    """
    import pooch

    edition = choice("MovieLens edition", "ml-" + str(name).lower().removeprefix("ml-"), EDITIONS)
    target = Path(pooch.os_cache("raysamplers") if folder is None else folder).expanduser() / f"{edition}.zip"
    url, checksum = f"{BASE_URL}/{target.name}", EDITIONS[edition]
    if target.is_file():
        if not _is_sound(target, checksum):
            raise InputError(
                f"{target} exists and is not the published archive. Remove it, or choose another folder."
            )
        return target
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with scratch_file(target.parent) as partial:
            pooch.HTTPDownloader(timeout=60, chunk_size=1 << 20)(url, str(partial), None)
            if not _is_sound(partial, checksum):
                raise RunError(f"What came from {url} is damaged or not the published archive. Try again.")
            partial.replace(target)
    except OSError as error:  # the errors of `requests` are among these
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            raise RunError(
                f"The certificate of {url} could not be verified, so nothing was downloaded. Either the server's "
                "certificate has expired, or a proxy signs with one of its own: then name that one's file in "
                f"REQUESTS_CA_BUNDLE. You can also fetch the archive another way and save it as {target}, where "
                f"this command checks it. ({error})"
            ) from None
        raise RunError(f"Could not download {url} to {target.parent}: {error}") from None
    return target


def _is_sound(path: Path, checksum: str | None) -> bool:
    import pooch

    return zipfile.is_zipfile(path) and (checksum is None or pooch.file_hash(str(path), "md5") == checksum)
