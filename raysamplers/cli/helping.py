"""Help that shows the common options first, and a family's options only for that family."""

import dataclasses
import itertools
from typing import Any

from typer.core import TyperCommand

from raysamplers.families.registry import family, names

_ALL = "--help-all"
_COMMON = {
    "Model": {"model", "clusters"},
    "Reading": {"layout", "unranked", "top_items", "covariates", "columns", "question"},
    "Sampling": {"time_limit", "chains", "warmup", "draws"},
    "Where": {"address", "cpus"},
}
_OF_A_FAMILY = ("Model", "True values")


class Command(TyperCommand):
    """`--help` lists a short choice of options, and `--help-all` all but those of other families."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words = [
            part for word in args for part in (word.split("=", 1) if word.startswith("--model=") else [word])
        ]
        ctx.meta["family"] = dict(itertools.pairwise(words)).get("--model")
        ctx.meta["all"] = _ALL in args or self.name == "inspect"
        return super().parse_args(ctx, ["--help" if word == _ALL else word for word in args])

    def format_options(self, ctx: Any, formatter: Any) -> None:
        named = ctx.meta.get("family") in names()
        model = family(ctx.meta["family"] if named else names()[0])
        own = {field.name: _describe(field) for field in dataclasses.fields(model)}
        panels: dict[str, list[tuple[str, str]]] = {name: [] for name in ("Arguments", "Options", *_COMMON)}
        left_out = False
        for parameter in self.params:
            name, panel = str(parameter.name), getattr(parameter, "rich_help_panel", None) or "Options"
            texts = model.truth if panel == "True values" else own
            if (record := parameter.get_help_record(ctx)) is None:
                continue
            if panel in _OF_A_FAMILY and name != "model":
                if name not in texts:
                    continue
                record = record[0], texts[name]
            common = name in _COMMON.get(panel, {name}) or (named and panel == "Model")
            left_out |= not (common or ctx.meta.get("all"))
            if common or ctx.meta.get("all"):
                panels.setdefault(
                    "Arguments" if parameter.param_type_name == "argument" else panel, []
                ).append(record)
        own_options = named or ctx.meta.get("all") or self.name == "simulate"
        for title, records in panels.items():
            if records:
                with formatter.section(
                    f"{title} ({model.name})" if title in _OF_A_FAMILY and own_options else title
                ):
                    formatter.write_dl(records, col_max=22)
        more = [f"{_ALL} lists every option."] * left_out
        more += ["--model NAME --help lists that family's options."] * bool(panels["Model"])
        if more:
            formatter.write_paragraph()
            formatter.write_text(" ".join(more))


def _describe(field: dataclasses.Field[Any]) -> str:
    plain = field.default is None or field.default is False
    return str(field.metadata["help"]) + ("" if plain else f"  [default: {field.default}]")
