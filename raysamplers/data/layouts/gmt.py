"""GMT: a gene list on each line, after its name and its description."""

import re
from itertools import islice

from raysamplers.data.answers import Answers
from raysamplers.data.files.cells import tidy_rows
from raysamplers.data.files.decoding import Text
from raysamplers.data.layouts import tallies
from raysamplers.data.layouts.tallies import Line
from raysamplers.data.request import Request

_DESCRIBED = re.compile(r"[^\t]+\t(https?://[^\t]+|na)\t.")


def matches(text: Text) -> bool:
    """Whether the file has the extension, or the descriptions that MSigDB writes: an address or `na`."""
    lines = list(islice(filter(None, text.start(100_000).splitlines()), 3))
    return bool(re.search(r"(?i)\.gmt(\.\w+)?$", text.source.name)) or (
        len(lines) > 1 and all(map(_DESCRIBED.match, lines))
    )


def read(text: Text, request: Request) -> Answers:
    """The lists, best first, each under its name."""
    numbered = list(tallies.lines_of(text))
    rows = tidy_rows([line.split("\t") for _, line in numbered])
    codes: dict[str, int] = {}
    lines, names = [], set()
    for (number, line), row in zip(numbered, rows, strict=True):
        if len(row) < 3:
            fault = "expected a name, a description and genes, with tabs between them. Correct the line."
        else:
            fault = "an earlier list has the same name. Rename one." if row[0] in names else ""
        genes = () if fault else tuple([codes.setdefault(gene, len(codes))] for gene in row[2:] if gene)
        lines.append(Line(number, line, 1, genes, fault or None))
        names.add(row[0])
    note = "Each line's genes are read as a list, best first, though GMT itself gives them no order."
    genes_by_code = dict(enumerate(codes))
    rankers = [row[0] for row in rows]
    return tallies.answers_of(text.source.name, lines, genes_by_code, request, [*text.notes, note], rankers)
