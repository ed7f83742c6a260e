"""The expected cost of a listing's open claims under `Hazards`.

In a listing a claim has one payment, its whole cost, which comes as it closes. `cost_ahead` gives
the mean of that cost for a claim that is still open. `Outstanding` ties it to the claim's paid and
case reserve in the likelihood (`build`), and sets the amounts in the simulation (`settled`).
"""

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pytensor.tensor as pt

from bayes_reserve.blocks.chains.chain import Chain
from bayes_reserve.blocks.common.base import Draws, Floats, Ints, Movements, Tensor, data
from bayes_reserve.blocks.common.calendar import since_now
from bayes_reserve.blocks.common.payments import Links, Payments
from bayes_reserve.blocks.common.priors import Priors
from bayes_reserve.distributions.maths import ARRAYS, TENSORS

if TYPE_CHECKING:
    from bayes_reserve.blocks.chains.block import ChainCells


def build(
    cells: "ChainCells",
    starts: Floats,
    log_rate: Tensor,
    payments: Payments,
    links: Links,
    priors: Priors,
) -> None:
    """Add open and undated claims to the model, given log rates by event, group and band."""
    rate, paying = pt.exp(log_rate), cells.rates.events.index("close_paid")
    closing = rate[data(np.flatnonzero(cells.rates.when_open))].sum(axis=0)
    if cells.undated:
        cells.undated.build(payments, links, closing, rate[paying])
    if not (cells.outstanding and cells.ageing):
        return
    age, (profile, group) = cells.outstanding.age, _groups(cells)
    edges = np.union1d(starts, cells.ageing.edges)
    band = np.minimum(np.arange(len(edges)), len(starts) - 1)
    own = data(cells.rates.groups.of_profile[profile][:, None]), data(band)
    cell = cells.payments.groups.of_profile[profile][:, None] * len(starts) + band
    cost = payments.latest_mean(links, paying, cell) * (rate[paying] / closing)[own]
    cost *= pt.exp(cells.ageing.build(priors) * data(cells.ageing.log_ages(edges)))

    # The open claims of a group and band count at their mean age.
    key = group * len(edges) + edges[1:].searchsorted(age)
    keys, kind = np.unique(key, return_inverse=True)
    mean_age = np.bincount(kind, age) / np.bincount(kind)
    ahead = cost_ahead(TENSORS, closing[own], cost, edges, keys // len(edges), mean_age)
    cells.outstanding.build(priors, ahead, kind)


def settled(
    payments: Payments,
    cells: "ChainCells",
    chain: Chain,
    moved: Movements,
    draws: Draws,
    rng: np.random.Generator,
) -> Movements:
    """The simulated movements, with each open claim's closing payment set to what it still owes."""
    assert cells.outstanding
    age, now, (profile, group) = cells.outstanding.age, cells.reported.time, _groups(cells)
    latest = chain.calendar_rate[:, chain.rate_cuts.searchsorted(now - 1e-9), None, None]
    rate = chain.rate[:, chain.rate_group[profile]] * latest
    closing, paying = rate @ cells.rates.when_open, cells.rates.events.index("close_paid")
    size = chain.size[..., chain.moves.payment_type[paying], :][:, chain.size_group[profile]]
    cost = payments.means(size) * rate[..., paying] / closing
    ahead = cost_ahead(ARRAYS, closing, cost, chain.starts, group, age)

    def relative(rows: Ints, own: Ints) -> Floats:
        draw, time = moved.draw[rows], moved.time[rows]
        band = chain.starts.searchsorted(age[own] + time - now, side="right") - 1
        index = since_now(chain.size_cuts, chain.calendar_size, now, draw, time)
        return cost[draw, group[own], band] / ahead[draw, own] * index

    return cells.outstanding.settled(moved, draws, relative, rng)


def cost_ahead(
    xp: SimpleNamespace, closing: Any, cost: Any, starts: Floats, group: Ints, age: Floats
) -> Any:
    r"""The mean cost of open claims of some groups and ages, along the last axis.

    This is equation (14) of Boumezoued and Devineau (2017) with no interim payments. For a claim
    of the age :math:`s` in the band :math:`b`, which ends at :math:`s_{b+1}`, it comes to

    .. math:: \mu(s) = c_b + e^{-H_b (s_{b+1} - s)} \left( \mu(s_{b+1}) - c_b \right),

    and in the last band to :math:`c_b`. The rate of closing :math:`H = h_1 + h_2` is `closing`,
    and the mean cost of a claim that closes, :math:`c = y_2 h_2 / H`, is `cost`. Both are by group
    and band along their last axes.
    """
    band = starts.searchsorted(age, side="right") - 1
    later = [cost[..., -1]] * 2  # the last band has no end
    for b in range(len(starts) - 2, 0, -1):
        stays = xp.exp(-closing[..., b] * (starts[b + 1] - starts[b]))
        later.insert(0, cost[..., b] + stays * (later[0] - cost[..., b]))
    left = np.append(starts[1:], starts[-1])[band] - np.minimum(age, starts[-1])
    now, after = cost[..., group, band], xp.stack(later, axis=-1)[..., group, band]
    return now + xp.exp(-closing[..., group, band] * left) * (after - now)


def _groups(cells: "ChainCells") -> tuple[Ints, Ints]:
    """A profile of each group that has open claims, and each open claim's group."""
    assert cells.outstanding
    claim = cells.outstanding.claim
    _, first, group = np.unique(cells.group[claim], return_index=True, return_inverse=True)
    return claim[first], group
