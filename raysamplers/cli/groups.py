"""Groups of options that several commands share, and the decorator that spreads them over a signature."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from raysamplers.cli import output
from raysamplers.errors import InputError
from raysamplers.families.registry import family, names
from raysamplers.fitting.model import Model
from raysamplers.options import DRAWS, THIN, TIME_LIMIT, WAIT, WARMUP

if TYPE_CHECKING:
    from raysamplers.data.rankings import Rankings

NAMES = names()
_MODELS = f"One of {', '.join(NAMES)}. Default: the one that suits the data."
Format = Annotated[
    Literal["table", "csv", "json"], typer.Option(help="As a table, csv or json.", metavar="FORMAT")
]
Seed = Annotated[int | None, typer.Option(help="Makes the result repeatable.", show_default=False)]


def flag(name: str) -> str:
    """The command-line spelling of a Python name."""
    return "--" + name.replace("_", "-")


def _option(help: str, panel: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=help, rich_help_panel=panel, **more)


@dataclasses.dataclass(frozen=True)
class Where:
    """Where the work runs."""

    backend: Annotated[str, _option("auto, threads or ray.", "Where")] = "auto"
    address: Annotated[str | None, _option("A Ray cluster's head, as HOST:PORT or auto.", "Where")] = None
    progress: Annotated[bool, _option("Show progress on standard error.", "Where")] = True
    cpus: Annotated[int | None, _option("Use, or ask a cluster for, this many CPUs.", "Where")] = None
    wait: Annotated[
        float, _option("Wait this long for a cluster's first CPU, or inf.", "Where", metavar="SECONDS")
    ] = WAIT


Shards = Annotated[int | None, _option("Split the rankers over this many CPUs.", "Where")]


TimeLimit = Annotated[
    str | None,
    _option(
        f"Answer within this long, or none.  [default: {TIME_LIMIT}]",
        "Sampling",
        metavar="SECONDS",
        show_default=False,
    ),
]


def read_time_limit(text: str | None) -> float | None:
    """`--time-limit` as Python takes it."""
    if text is None:
        return TIME_LIMIT
    try:
        return None if text.casefold() == "none" else float(text)
    except ValueError:
        raise InputError(f"Cannot read --time-limit {text!r}. Give seconds, such as 600, or none.") from None


def _fixing(help: str, otherwise: int) -> Any:
    text = f"{help} Fixes the length.  [default: {otherwise}]"
    return _option(text, "Sampling", show_default=False)


@dataclasses.dataclass(frozen=True)
class Length:
    """How long the chains are. None is an option that was not given."""

    chains: Annotated[
        int | None, _option("Independent chains. Default: 4, or 2 for millions of ratings.", "Sampling")
    ] = None
    warmup: Annotated[int | None, _fixing("Steps before the first draw.", WARMUP)] = None
    draws: Annotated[int | None, _fixing("Draws per chain.", DRAWS)] = None
    thin: Annotated[int | None, _fixing("Steps per draw.", THIN)] = None
    temperatures: Annotated[
        int | None,
        _option("Temper each chain at so many; 1 forbids it. Default: only if chains disagree.", "Sampling"),
    ] = None
    resamples: Annotated[
        int | None,
        _option(
            "Refit to so many resamples of the people, for honest intervals. Default: where it matters.",
            "Sampling",
        ),
    ] = None


def _fields(name: str) -> dict[str, dataclasses.Field[Any]]:
    return {field.name: field for field in dataclasses.fields(family(name))}


def _model_fields() -> list[Any]:
    """An option for each field of any family. All default to None, which leaves the family's own default."""
    fields = {option: field for name in NAMES[::-1] for option, field in _fields(name).items()}
    order = dict.fromkeys(option for name in NAMES for option in _fields(name))
    kinds = {
        option: bool | None if isinstance(fields[option].default, bool) else str | None for option in order
    }
    return [
        (option, Annotated[kind, _option(fields[option].metadata["help"], "Model", metavar="VALUE")], None)
        for option, kind in kinds.items()
    ]


class _Builder:
    model: str | None

    def given(self) -> dict[str, Any]:
        """The model options that the user set."""
        return {name: value for name, value in vars(self).items() if value is not None and name != "model"}

    def owners(self) -> list[str]:
        """The named family, or else those that have the most of the given options."""
        most = max(len(self.accepted(name)) for name in NAMES)
        return [self.model] if self.model else [name for name in NAMES if len(self.accepted(name)) == most]

    def named(self) -> Model | None:
        """The model that the user named, by its family or by an option that only that one has."""
        owners = self.owners()
        return self.build(owners[0]) if len(owners) == 1 else None

    def chosen(self, data: "Rankings", *, search: bool = False) -> Model:
        """Where none is named: the one that suits the data, unless its family lacks an option that was given."""
        from raysamplers.workflow.choice import choose

        owners = self.owners()
        first = self.build(owners[0])
        choice = choose(data, getattr(first, "clusters", None))
        choice = choice.searchable() if search else choice
        if choice.model.name not in owners:
            return first
        model = dataclasses.replace(choice.model, **self._parsed(choice.model.name, self.given()))
        output.notice(choice._replace(model=model).line("pass --model"))
        return model

    def build(self, name: str, given: dict[str, Any] | None = None) -> Model:
        """The model of this family with the user's options, or with those `given`."""
        return family(name)(**self._parsed(name, self.given() if given is None else given))

    def _parsed(self, name: str, given: dict[str, Any]) -> dict[str, Any]:
        fields, options = _fields(name), {}
        for option, value in given.items():
            if option not in fields:
                owners = " or ".join(other for other in NAMES if option in _fields(other))
                raise InputError(f"{flag(option)} is no option of --model {name}. It belongs to {owners}.")
            try:
                options[option] = fields[option].metadata["parse"](value)
            except InputError:
                raise
            except ValueError:
                raise InputError(
                    f"Cannot read {flag(option)} {value!r}. {fields[option].metadata['help']}"
                ) from None
        return options

    def accepted(self, name: str) -> dict[str, Any]:
        """Those of the given options that the named family has."""
        return {option: value for option, value in self.given().items() if option in _fields(name)}


Choice: Any = dataclasses.make_dataclass(
    "Choice",
    [("model", Annotated[str | None, _option(_MODELS, "Model")], None), *_model_fields()],
    bases=(_Builder,),
)


def _truth_fields() -> list[Any]:
    helps = {parameter: help for name in NAMES for parameter, help in family(name).truth.items()}
    return [
        (parameter, Annotated[str | None, _option(help, "True values", metavar="NUMBERS")], None)
        for parameter, help in helps.items()
    ]


Truth: Any = dataclasses.make_dataclass("Truth", _truth_fields())


def spread(command: Callable[..., None]) -> Callable[..., None]:
    """Replaces each parameter whose type is a dataclass by that class's fields, for Typer to see."""
    own = inspect.signature(command).parameters
    groups = {name: p.annotation for name, p in own.items() if dataclasses.is_dataclass(p.annotation)}
    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [p.replace(kind=keyword) for name, p in own.items() if name not in groups]
    for group in groups.values():
        parameters += [
            inspect.Parameter(field.name, keyword, default=field.default, annotation=field.type)
            for field in dataclasses.fields(group)
        ]

    @functools.wraps(command)
    def gathered(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(
                **{field.name: values.pop(field.name) for field in dataclasses.fields(group)}
            )  # type: ignore[operator]
        command(**values)

    gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathered.__annotations__ = {p.name: p.annotation for p in parameters}
    return gathered
