"""What goes where in a run folder. docs/run-folders.md describes the format."""

import platform
from dataclasses import asdict
from importlib import metadata
from typing import Any

import polars as pl

from raysamplers._version import __version__
from raysamplers.data.provenance import Batch, Provenance
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import arrow_table, fingerprint, provenance_of, with_provenance
from raysamplers.engine.contract import Arrays, Schedule, Snapshot
from raysamplers.errors import InputError
from raysamplers.posterior import codecs, recollection
from raysamplers.posterior.course import Course, Handover, Round
from raysamplers.posterior.family import Family
from raysamplers.posterior.folder import Folder
from raysamplers.posterior.results import Caveat, Results, outputs_of
from raysamplers.posterior.tables import Posterior

_INPUT_ROLES = ["rankings", "items", "covariates"]
_RESULT_FACTS = (
    *("dims", "coords", "monitored", "acceptance", "details"),
    *("notes", "warnings", "settled", "stuck", "ending"),
)


def write_start(
    folder: Folder, model: Family, data: Rankings, settings: dict[str, int], course: Course
) -> None:
    """Records what is being fitted, which is enough to start again."""
    facts, files = _inputs(model, data, settings)
    folder.commit(facts | _course(course), files, keep=[])


def write_checkpoint(folder: Folder, settings: dict[str, int], snapshot: Snapshot, course: Course) -> None:
    """Replaces the checkpoint. Results from an earlier end of the run stay readable, and keep their settings."""
    facts, files = _checkpoint(snapshot, course)
    facts |= {} if "results" in folder.manifest else {"settings": settings}
    folder.commit(facts, files, keep=list(folder.manifest["files"]))


def write_fit(folder: Folder, fit: Posterior, checkpoint: tuple[Snapshot, Course] | None) -> None:
    """Writes a whole fit in one commit."""
    results = fit.results
    facts, files = ({}, {}) if folder.manifest["files"] else _inputs(fit.model, fit.data, fit.settings)
    if checkpoint is not None:
        more_facts, more_files = _checkpoint(*checkpoint)
        facts, files = facts | more_facts, files | more_files
    per_ranker = {"membership": results.membership, "quality": results.quality}
    files |= {
        "draws.arrow": codecs.arrays_bytes(results.draws, results.draws["rho"].shape[:2]),
        "rankers.arrow": codecs.arrays_bytes(
            {k: v for k, v in per_ranker.items() if v is not None}, (fit.data.n_rows,)
        ),
        "arrays.arrow": codecs.arrays_bytes(results.arrays),
        "consensus.parquet": codecs.frame_bytes(fit.consensus()),
        "diagnostics.parquet": codecs.frame_bytes(fit.results.diagnostics),
        **{f"table-{name}.parquet": codecs.frame_bytes(table) for name, table in results.tables.items()},
    }
    if results.resampled:
        files["resampled.arrow"] = codecs.arrays_bytes(results.resampled, results.resampled["rho"].shape[:1])
    if results.probes is not None:
        files["probes.parquet"] = codecs.frame_bytes(results.probes)
    facts |= {"settings": fit.settings, "results": {name: getattr(results, name) for name in _RESULT_FACTS}}
    facts["results"]["bearing"] = [outputs_of(warning) for warning in results.warnings]
    folder.commit(facts, files, keep=_INPUT_ROLES)


def _inputs(
    model: Family, data: Rankings, settings: dict[str, int]
) -> tuple[dict[str, Any], dict[str, bytes]]:
    libraries = {name: metadata.version(name) for name in ("numpy", "numba", "polars", "pyarrow", "scipy")}
    facts = {
        "model": {"name": model.name, "options": model.options()},
        "settings": settings,
        "data": {
            "fingerprint": fingerprint(data),
            "description": data.headline(),
            "notes": list(data.notes),
            "reading": asdict(provenance_of(data)),
        },
        "versions": {"raysamplers": __version__, "python": platform.python_version(), **libraries},
        "sampler": model.revision,
    }
    files = {
        "rankings.arrow": codecs.table_bytes(arrow_table(data)),
        "items.parquet": codecs.frame_bytes(pl.DataFrame({"item": data.items})),
    }
    if data.covariates is not None:
        files["covariates.parquet"] = codecs.frame_bytes(data.covariates)
    return facts, files


def _course(course: Course) -> dict[str, Any]:
    return {
        "sampler": course.revision,
        "target": asdict(course.schedule),
        "rounds": None if course.rounds is None else [one._asdict() for one in course.rounds],
        "handover": None if course.handover is None else course.handover._asdict(),
        "temperatures": course.temperatures,
        "resamples": course.resamples,
    }


def _checkpoint(snapshot: Snapshot, course: Course) -> tuple[dict[str, Any], dict[str, bytes]]:
    arrays = {f"draws/{name}": values for name, values in snapshot.draws.items()}
    arrays |= {f"ladder/{name}": values for name, values in snapshot.ladder.items()}
    arrays |= {f"found/{name}": values for name, values in snapshot.found.items()}
    for part, chains in (("parameters", snapshot.parameters), ("rankers", snapshot.rankers or [])):
        for chain, named in enumerate(chains):
            arrays |= {f"{part}/{chain}/{name}": values for name, values in named.items()}
    return {"sweep": snapshot.sweep, **_course(course)}, {"checkpoint.arrow": codecs.arrays_bytes(arrays)}


def read_data(folder: Folder) -> Rankings:
    """The data that the run was fitted to."""
    has_covariates = "covariates" in folder.manifest["files"]
    data = Rankings(
        codecs.read_table(folder.read("rankings")),
        tuple(codecs.read_frame(folder.read("items"))["item"]),
        codecs.read_frame(folder.read("covariates")) if has_covariates else None,
        tuple(folder.manifest["data"]["notes"]),
    )
    if fingerprint(data) != folder.manifest["data"]["fingerprint"]:
        raise InputError(
            f"The data in {folder.path} is not what the run was fitted to. Fit again in a new folder."
        )
    if (read := folder.manifest["data"].get("reading")) is None:
        return with_provenance(data, recollection.inferred(data))
    batches = tuple(Batch(*batch) for batch in read["batches"])
    return with_provenance(data, Provenance(read["given"], read["found"], batches))


def read_course(folder: Folder) -> Course:
    """How the run goes on. In format 1 every run has the fixed length of its settings."""
    manifest = folder.manifest
    settings = {name: manifest["settings"][name] for name in ("chains", "warmup", "draws", "thin")}
    rounds, handover = manifest.get("rounds"), manifest.get("handover")
    return Course(
        Schedule(**manifest.get("target", settings)),
        manifest["sampler"],
        None if rounds is None else tuple(Round(**one) for one in rounds),
        None if handover is None else Handover(**handover),
        manifest.get("temperatures"),
        manifest.get("resamples"),
    )


def read_checkpoint(folder: Folder) -> Snapshot | None:
    """The last checkpoint, if the run got as far as one."""
    if "checkpoint" not in folder.manifest["files"]:
        return None
    arrays = codecs.read_arrays(folder.read("checkpoint"))

    def under(prefix: str) -> Arrays:
        return {
            name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)
        }

    chains = range(folder.manifest["settings"]["chains"])
    parameters, rankers = (
        [under(f"{part}/{chain}/") for chain in chains] for part in ("parameters", "rankers")
    )
    return Snapshot(
        folder.manifest["sweep"], parameters, rankers, under("draws/"), under("ladder/"), under("found/")
    )


def read_results(folder: Folder) -> Results:
    """The results of the last round that ended."""
    if "results" not in folder.manifest:
        raise InputError(
            f"The run in {folder.path} has not finished. If it is no longer running, continue it with "
            f"`raysamplers resume {folder.path}`."
        )
    tables = [role for role in folder.manifest["files"] if role.startswith("table-")]
    per_ranker = codecs.read_arrays(folder.read("rankers"))
    facts = dict(folder.manifest["results"])
    bearing = facts.pop("bearing", [()] * len(facts["warnings"]))
    facts["warnings"] = [Caveat(text, *own) for text, own in zip(facts["warnings"], bearing, strict=True)]
    return Results(
        diagnostics=codecs.read_frame(folder.read("diagnostics")),
        draws=codecs.read_arrays(folder.read("draws")),
        membership=per_ranker.get("membership"),
        quality=per_ranker.get("quality"),
        arrays=codecs.read_arrays(folder.read("arrays")),
        tables={role.removeprefix("table-"): codecs.read_frame(folder.read(role)) for role in tables},
        probes=codecs.read_frame(folder.read("probes")) if "probes" in folder.manifest["files"] else None,
        resampled=codecs.read_arrays(folder.read("resampled"))
        if "resampled" in folder.manifest["files"]
        else {},
        **facts,
    )
