"""Runs each command of the installed package once, in an empty folder. `download` gets a server on loopback."""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
import zipfile
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from importlib.util import find_spec
from pathlib import Path

from raysamplers.cli.main import COMMANDS

SHORT = "--warmup 100 --draws 100 --seed 1"
# Each command, and words that its output must hold. After `>` comes the file that keeps the output.
STEPS = {
    "compile --model mallows": "",
    "simulate --rankers 60 --items 6 --kind top --size 3 --alpha 5 --seed 1 > first.csv": "item_6",
    "simulate --rankers 20 --items 6 --kind top --size 3 --alpha 5 --seed 2 > second.csv": "item_1",
    "inspect first.csv": "60 (top-k)",
    "fit nfl_rankings.csv --seed 1": "Andrew Luck",
    f"fit nfl_rankings.csv --model thurstone {SHORT}": "Andrew Luck",
    f"fit first.csv {SHORT} --out run": "Consensus",
    "resume run --draws 200": "Consensus",
    "update run second.csv --rankers new --seed 1 --out updated": "Consensus",
    "summary updated --format json": "item_6",
    "check run --seed 1": "",
    "report run --out report.html": "",
    "predict run pairs.csv --seed 1": "item_2",
    "export run": "",
    "shares run": "item_1",
    "best-sets run --size 2": "item_1",
    "personal-scores run": "item_1",
    "recommend run --k 1 --seed 1": "item_",
    "map nfl_rankings.csv --starts 2 --seed 1": "Andrew Luck",
    f"compare first.csv --clusters 1,2 {SHORT}": "LOO",
    "baseline nfl_rankings.csv": "Andrew Luck",
    "normalizer 10 --alphas 1,2": "",
    "download ml-latest-small --folder fetched": "ml-latest-small.zip",
    "inspect fetched/ml-latest-small.zip": "2 (ratings)",
}
if find_spec("ray"):
    STEPS[f"fit nfl_rankings.csv {SHORT} --backend ray"] = "Andrew Luck"

# The command has no option for another server.
DOWNLOAD = """
import sys
from raysamplers.cli.main import main
from raysamplers.data import download
download.BASE_URL = sys.argv.pop(1)
main()
"""
LIBRARY = "import raysamplers as rs; fit = rs.load('run'); print(fit.loo(), fit.to_arviz())"


def serve(folder: Path) -> str:
    """Offers a made-up edition of MovieLens, and returns its address."""
    with zipfile.ZipFile(folder / "ml-latest-small.zip", "w") as archive:
        ratings = "userId,movieId,rating,timestamp\n1,1,4.0,1\n1,2,2.5,2\n2,1,3.0,3\n2,2,5.0,4\n"
        archive.writestr("ml-latest-small/ratings.csv", ratings)
        archive.writestr("ml-latest-small/movies.csv", "movieId,title,genres\n1,One,Drama\n2,Two,Drama\n")
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return f"http://127.0.0.1:{server.server_port}"


def passes(name: str, command: list[str], words: str, folder: Path, keep: str = "") -> bool:
    environment = os.environ | {"RAYSAMPLERS_CACHE": str(folder / "cache"), "no_proxy": "127.0.0.1"}
    for variable in ("RAY_ADDRESS", "PYTHONPATH"):
        environment.pop(variable, None)
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, encoding="utf-8")
    if keep:
        (folder / keep).write_text(done.stdout, encoding="utf-8")
    good = done.returncode == 0 and words in done.stdout
    failure = f"FAILED {name}: exit {done.returncode}, expected {words!r}\n{done.stdout}{done.stderr}"
    print(f"ok     {name}" if good else failure, flush=True)
    return good


def main() -> int:
    if missing := COMMANDS.keys() - {step.split()[0] for step in STEPS}:
        sys.exit(f"Add a step for: {', '.join(sorted(missing))}.")
    with tempfile.TemporaryDirectory() as scratch:
        folder, results = Path(scratch), []
        shutil.copy(Path(__file__).parent.parent / "examples" / "nfl_rankings.csv", folder)
        (folder / "pairs.csv").write_text("item_a,item_b\nitem_1,item_2\n")
        installed = [str(Path(sys.executable).with_name("raysamplers"))]
        mocked = [sys.executable, "-c", DOWNLOAD, serve(folder)]
        for step, words in STEPS.items():
            line, _, keep = step.partition(" > ")
            program = mocked if line.startswith("download") else installed
            results.append(passes(line, program + shlex.split(line), words, folder, keep))
        results.append(passes("loo and to_arviz", [sys.executable, "-c", LIBRARY], "elpd_loo", folder))
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
