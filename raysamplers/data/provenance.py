"""How a data set was read and what has been added to it, so that further answers can be read alike."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

UNKNOWN = "unknown"  # what blanks mean, in a run that neither recorded it nor has any
SETTLED = ("ties", "both_bad", "first_rank")  # options that are settled only for a file that needs them


class Batch(NamedTuple):
    """A file's worth of answers, by digests."""

    rows: int
    answers: str
    labels: str


@dataclass(frozen=True)
class Provenance:
    """All of it is JSON values."""

    given: Mapping[str, Any] = field(default_factory=dict)
    """The reading options that the user gave."""

    found: Mapping[str, Any] = field(default_factory=dict)
    """What detection or a default settled in their place, where it changed the meaning. A file's `layout` too."""

    batches: tuple[Batch, ...] = ()
    """The first data and each addition. Empty until there is an addition."""

    @classmethod
    def of(cls, defaults: Mapping[str, Any], **options: Any) -> "Provenance":
        """For data made from a table in memory. The `defaults` stood in for `options` that are None."""
        given = {name: value for name, value in options.items() if value is not None}
        return cls(given, {name: value for name, value in defaults.items() if name not in given})

    @classmethod
    def shared(cls, parts: list["Provenance"]) -> "Provenance":
        """What several data sets have in common."""

        def common(settings: list[Mapping[str, Any]]) -> dict[str, Any]:
            return {
                name: value
                for name, value in settings[0].items()
                if all(own.get(name) == value for own in settings)
            }

        return cls(common([part.given for part in parts]), common([part.found for part in parts]))

    def extended(self, addition: "Provenance", batches: tuple[Batch, ...]) -> "Provenance":
        """The record after an addition, which settles the matters that had not come up before."""
        settled = {name: value for name in SETTLED if (value := addition.setting(name)) is not None}
        return Provenance(self.given, {**settled, **self.found}, batches)

    def setting(self, option: str) -> Any:
        """The value under which the data was read, or None if the matter never came up."""
        return self.given.get(option, self.found.get(option))


class KnownItems(NamedTuple):
    """The items of a run, over which further answers are read."""

    labels: list[str]
    only: bool  # whether others are left out, as `top_items` left them out of the run
    exact: bool  # whether labels that differ in case are different items

    def respelled(self, labels: list[str]) -> list[str]:
        """The labels, with the run's spelling wherever they differ from it in case alone."""
        spelling = {label.lower(): label for label in self.labels}
        known, own = set(self.labels), set(labels)
        alike = (label if label in known else spelling.get(label.lower(), label) for label in labels)
        return [label if other in own else other for label, other in zip(labels, alike, strict=True)]
