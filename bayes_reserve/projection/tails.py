"""Whether a fitted tail leaves the reserve a mean and a variance."""

import numpy as np

from bayes_reserve.blocks.common.base import Draws, Floats
from bayes_reserve.blocks.reduced import Reduced

_REAL_SHARE = 0.01
_WORST, _FEWEST_DRAWS = 0.005, 1000


def heavy_tail(reduced: Reduced, posterior: Draws) -> str | None:
    """A warning, if a real share of the posterior gives a claim an infinite mean or variance."""
    if reduced.development is None:
        return None
    index = reduced.development.tail_index(reduced.development_cells, posterior)
    no_mean, no_variance = (index <= 1).mean(), (index <= 2).mean()
    if no_variance < _REAL_SHARE:
        return None
    lacks = f"no finite variance in {no_variance:.0%} of the posterior"
    unstable = "standard deviation"
    if no_mean >= _REAL_SHARE:
        lacks, unstable = f"{lacks}, and no finite mean in {no_mean:.0%}", f"mean and {unstable}"
    return (
        f"The fitted tail has {lacks}. The simulated {unstable} of the reserve will not settle, "
        "so rely on its quantiles, or set the most that one claim can cost with claim_limit "
        "(--claim-limit)."
    )


def unsettled(reduced: Reduced, total: Floats) -> str | None:
    """A warning, if a Pareto tail lets a few draws of the total decide its variance."""
    if not reduced.tails or len(total) < _FEWEST_DRAWS:
        return None
    squares = np.sort((total - np.median(total)) ** 2)
    if squares[-int(_WORST * len(total)) :].sum() < 0.75 * squares.sum():
        return None
    return (
        "Large claims are so heavy-tailed that the worst 0.5% of the futures decide the standard "
        "deviation, which will differ from seed to seed. Rely on the quantiles, or set the most "
        "that one claim can cost with claim_limit (--claim-limit)."
    )
