"""A model's constants as the kernels take them, and how much a sweep does."""

import numpy as np

from raysamplers.data.answers import locate
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import is_complete
from raysamplers.data.storage import Kind
from raysamplers.families.mallows.options import MallowsOptions
from raysamplers.families.mallows.state import Spec
from raysamplers.families.shared.snapshots import room_for
from raysamplers.kernels.distances import KENDALL
from raysamplers.options import DISTANCES

OFTEN, SELDOM = 4, 24  # sweeps for each joint move
_SMALL = 20_000  # ranks; below this a sweep is so cheap that it pays to do more in each


def make_spec(model: MallowsOptions, data: Rankings, warmup: int) -> Spec:
    """It depends on the data as a whole, never on a shard."""
    n, metric = data.n_items, DISTANCES.index(model.distance)
    prior_order = (
        np.arange(n) if model.prior_order is None else locate(model.prior_order, data.items).to_numpy()
    )
    alpha_shape, alpha_rate = model.alpha_prior(n)
    small = data.n_rankers * n <= _SMALL
    # An n x n table costs n^2 per sweep, where the rankings themselves cost n each.
    tabled = metric <= KENDALL and (n <= 100 or 4 * data.n_rankers > n * model.clusters)
    return Spec(
        metric=metric,
        n_clusters=model.clusters,
        alpha_shape=alpha_shape,
        alpha_rate=alpha_rate,
        psi=model.psi,
        prior_rate=model.prior_alpha / n,
        prior_rho=np.argsort(prior_order).astype(np.int16),
        mistakes=model.mistakes,
        heat=1.0,
        warmup=warmup,
        tuning=warmup,
        stride=1,
        draws_from=warmup,
        thin=1,
        snapshots=room_for(data.n_rankers, 31, 4095),
        joint_period=_joint_period(data),
        reflection_period=6 if (data.entries.kind != Kind.POSITIONS).any() else 0,
        group=np.array(data.groups, np.int32),
        held=False,
        tabled=tabled,
        proposals=n * (32 if tabled and n > 30 else 6 if tabled or small else 2),
        passes=2,
        scans=max(3, n // 5) if model.clusters == 1 else max(4, n // 3),  # labels make a sweep dearer
        exact_up_to=min(n, 40 if model.clusters > 1 else 15),
        transfer_period=max(n // 4, 8) * (model.clusters > 1),  # a transfer costs about n sweeps
    )


def _joint_period(data: Rankings) -> int:
    """Joint moves are frequent unless the rankers state many pairs, which leaves less to be imputed."""
    entries = data.entries
    if not (entries.kind == Kind.PAIRS).all():
        return 0 if is_complete(data).all() else OFTEN
    mentions = np.bincount(np.concatenate([entries.item, entries.place]), minlength=data.n_items)
    return OFTEN if mentions.min() < data.n_rows else SELDOM
