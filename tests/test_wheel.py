"""The built wheel, installed outside the checkout."""

import os
import shutil
import subprocess
import sys

from tests.conftest import ROOT

JOB = """
import sys, actors, raysamplers as rs
assert rs.__file__.startswith(sys.argv[1]) and actors.__file__.startswith(sys.argv[1])
data = rs.read("nfl_rankings.csv")
fits = [rs.Mallows().fit(data, seed=1, backend=backend) for backend in ("threads", "ray")]
assert (fits[0].draws["rho"] == fits[1].draws["rho"]).all()
fits[1].report("report.html")
"""


def test_the_wheel_runs_the_main_job_on_threads_and_on_ray(tmp_path, examples):
    pip, site = [sys.executable, "-m", "pip", "--quiet"], tmp_path / "site"
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT], check=True)
    subprocess.run([*pip, "install", "--no-deps", "--target", site, *tmp_path.glob("*.whl")], check=True)
    for cache in (ROOT / "raysamplers").rglob("*.nb?"):  # kernels that other tests have compiled
        shutil.copy(cache, site / cache.relative_to(ROOT))
    shutil.copy(examples / "nfl_rankings.csv", tmp_path)
    outside = {
        "cwd": tmp_path,
        "env": os.environ | {"PYTHONPATH": str(site)},
        "capture_output": True,
        "text": True,
    }
    job = subprocess.run([sys.executable, "-c", JOB, site], **outside)
    assert job.returncode == 0, job.stderr
    assert "Andrew Luck" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (
        "13"
        in subprocess.run([site / "bin" / "raysamplers", "inspect", "nfl_rankings.csv"], **outside).stdout
    )
