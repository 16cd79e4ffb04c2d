"""Writes docs/reference.md from the docstrings: `python -m scripts.reference`."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import raysamplers as rs
from raysamplers.posterior.family import Family

PAGE = Path(__file__).parent.parent / "docs" / "reference.md"
SECTIONS = {
    "Data": ["read", "Rankings", "download_movielens"],
    "Models": [
        "fit",
        "Model",
        "Mallows",
        "Thurstone",
        "PartitionMallows",
        "Bard",
        "Relevance",
        "Wand",
        "Angle",
        "baseline",
    ],
    "Results": ["Fit", "load", "resume", "Estimate", "Simulation"],
    "Choosing a model": ["compare", "Comparison"],
    "Tools": ["distance", "log_partition", "LogPartition"],
    "Errors and warnings": ["InputError", "RunError", "ClusterError", "ConvergenceWarning", "MisfitWarning"],
}
OPENING = """# Reference

`python -m scripts.reference` writes this page from the docstrings, which `help(rs.Fit.check)` shows too. The commands
take the same options: see `raysamplers COMMAND --help-all`. What a new family implements is in
[Architecture](architecture.md#adding-a-family).
"""


def members(owner: Any) -> Iterator[tuple[str, Any]]:
    """The methods and properties that users call. A family lists only those that `Model` lacks."""
    shared = Family if owner is rs.Model else rs.Model if issubclass(owner, rs.Model) else Exception
    ours = [base for base in owner.__mro__[::-1] if base.__module__.startswith("raysamplers")]
    for name in dict.fromkeys(
        name for base in ours[-1 if shared is rs.Model else 0 :] for name in vars(base)
    ):
        value = getattr(owner, name, None)
        if (
            name[0] != "_"
            and not hasattr(shared, name)
            and (inspect.isroutine(value) or isinstance(value, property))
        ):
            yield name, value


def parameters(value: Any) -> dict[str, inspect.Parameter]:
    """The public ones. A result's are its attributes."""
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        return {}
    return {
        name: own
        for name, own in inspect.signature(value).parameters.items()
        if name != "self" and name[0] != "_"
    }


def described(value: Any) -> tuple[str, dict[str, str]]:
    """A docstring's text, and what it says of each parameter or list of parameters."""
    text, *listed = re.split(r"\n(?:Args|Attributes):\n", inspect.getdoc(value) or "")
    entries = re.findall(r"^    (\w[\w, ]*): (.*(?:\n {5,}.*)*)", "".join(listed), re.MULTILINE)
    return text.strip(), {names: " ".join(words.split()) for names, words in entries}


def everything() -> Iterator[tuple[str, str, Any]]:
    """Each section, name and object, in the page's order."""
    for section, names in SECTIONS.items():
        for name in names:
            yield section, name, (value := getattr(rs, name))
            if inspect.isclass(value):
                yield from ((section, f"{name}.{member}", own) for member, own in members(value))


def entry(name: str, value: Any) -> str:
    """One object's heading, call, text and parameters."""
    (text, words), own = described(value), parameters(value)
    lines = [f"{'#' * (3 + ('.' in name))} {name}", ""]
    if callable(value) and (not inspect.isclass(value) or (issubclass(value, rs.Model) and own)):
        bare = [one.replace(annotation=one.empty) for one in own.values()]
        lines += [f"`{name.split('.')[-1]}{inspect.Signature(bare)}`", ""]
    lines += [text, ""]
    lines += [f"- `{names.replace(', ', '`, `')}`: {said}" for names, said in words.items()]
    return "\n".join(lines).strip()


def page() -> str:
    """The whole page."""
    parts, last = [OPENING.strip()], ""
    for section, name, value in everything():
        parts += [f"## {section}"] * (section != last) + [entry(name, value)]
        last = section
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
