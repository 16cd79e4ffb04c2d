"""A job's claim on a cluster's CPUs.

Each CPU is a placement group of its own. One that cannot be placed yet is demand, which the autoscaler sees and
adds to that of other jobs. Ray removes the groups when the driver ends, even if it is killed.
"""

import time
from collections.abc import Callable
from typing import Any

import ray
from ray.util import placement_group, placement_group_table, remove_placement_group

from actors.errors import Unavailable

_POLL_SECONDS = 0.1
_SETTLE_SECONDS = 2.0  # for the CPUs that are free to be handed over
_QUIET_SECONDS = 1.5  # of waiting, before it is mentioned
_REMIND_SECONDS = 60.0


class Seats:
    """The CPUs that a job has asked for. `wait` is how many seconds it may wait for the first."""

    def __init__(self, wait: float, tell: Callable[[str], None]) -> None:
        self.wait, self.tell = wait, tell
        self.nodes: list[str] = []  # a node for each CPU that was held at the last `take`
        self._groups: dict[str, Any] = {}

    def take(self, wanted: int) -> list[str]:
        """Asks for so many CPUs, and returns a node for each that the job has now: one at least."""
        began, reminder = time.monotonic(), _QUIET_SECONDS
        placed, since = self._renew(wanted), began
        while len(placed) < wanted:
            now = time.monotonic()
            is_all = now - since > 3 * _POLL_SECONDS and ray.available_resources().get("CPU", 0) < 1
            if placed and (is_all or now - since > _SETTLE_SECONDS or sorted(placed) == self.nodes):
                break
            if not placed and now - began > self.wait:
                raise Unavailable(
                    f"The Ray cluster gave no CPU within {self.wait:g} s (it has "
                    f"{ray.cluster_resources().get('CPU', 0):g}). Add a worker node, check the autoscaler with "
                    "`ray status`, or allow more seconds with wait (--wait)."
                )
            if not placed and now - began > reminder:
                limit = f" for up to {self.wait - (now - began):,.0f} s" * (self.wait < float("inf"))
                self.tell(f"Waiting{limit} for a CPU. The job has asked the Ray cluster for {wanted:,}.")
                reminder += _REMIND_SECONDS
            time.sleep(_POLL_SECONDS)
            before, placed = placed, self._renew(wanted)
            since = since if len(placed) == len(before) else time.monotonic()
        self.nodes = sorted(placed)
        return self.nodes

    def have_grown(self) -> bool:
        """Whether CPUs have come since the last `take`."""
        return len(self.nodes) < len(self._groups) and len(self._renew(len(self._groups))) > len(self.nodes)

    def release(self) -> None:
        """Gives back the CPUs, and withdraws the demand for more."""
        while self._groups:
            remove_placement_group(self._groups.popitem()[1])

    def _renew(self, wanted: int) -> list[str]:
        """Keeps `wanted` groups, none on a node that is being drained, and returns the nodes of the placed ones."""
        table, draining = placement_group_table() if self._groups else {}, draining_nodes()
        states = {name: table.get(name, {}) for name in self._groups}
        nodes = {
            name: it["bundles_to_node_id"][0] for name, it in states.items() if it.get("state") == "CREATED"
        }
        usable = [name for name in self._groups if nodes.get(name) not in draining]
        kept = sorted(usable, key=lambda name: name not in nodes)[:wanted]
        for name in self._groups.keys() - set(kept):
            remove_placement_group(self._groups.pop(name))
        for _ in range(wanted - len(kept)):
            group = placement_group([{"CPU": 1}])
            self._groups[group.id.hex()] = group
        return [nodes[name] for name in kept if name in nodes]


def draining_nodes() -> set[str]:
    """The nodes that are about to go. Ray has no public call for this; without its own, they are lost as others are."""
    try:
        from ray._private.state import state

        return set(state.get_draining_nodes())
    except (ImportError, AttributeError, TypeError):
        return set()
