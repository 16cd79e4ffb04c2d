"""Redraws the pictures in docs/images, from examples/ and from simulated data.

python scripts/pictures.py
"""

import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import raysamplers as rs

ROOT = Path(__file__).parent.parent


def save(figure: Figure, name: str) -> None:
    """Writes a PNG with a small palette, which keeps the repository light."""
    buffer, path = io.BytesIO(), ROOT / "docs" / "images" / f"{name}.png"
    figure.savefig(buffer, format="png", dpi=130)
    path.parent.mkdir(exist_ok=True)
    image = Image.open(buffer).convert("RGB")
    image.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(path, optimize=True)
    print(f"{path.relative_to(ROOT)}: {path.stat().st_size / 1000:.0f} kB")


def main() -> None:
    nfl = rs.fit(rs.read(ROOT / "examples" / "nfl_rankings.csv"), seed=1, progress=False)
    figure = nfl.plot("consensus")
    figure.suptitle(
        "Consensus of 13 experts on 24 NFL quarterbacks", x=0.008, ha="left", size=11.5, weight="bold"
    )
    save(figure, "nfl-consensus")

    lunch = rs.read(ROOT / "examples" / "lunch_survey.csv")
    one, two = (rs.fit(lunch, count, seed=1, progress=False) for count in (1, 2))
    save(one.plot("consensus"), "lunch-consensus")
    save(one.plot("check", top=5), "lunch-check")
    save(two.plot("consensus"), "lunch-groups")

    data = rs.Mallows(clusters=3).simulate(600, 10, seed=1, alpha=4).data
    save(
        rs.compare(data, clusters=range(1, 7), seed=1, progress=False).plot(),
        "cluster-comparison",
    )


if __name__ == "__main__":
    main()
