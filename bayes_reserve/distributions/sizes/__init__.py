"""Families of payment sizes: their log-likelihood from sums per cell, and their moments.

Their compiled draws are in `size_draws`.
"""

from bayes_reserve.distributions.sizes.family import SizeFamily
from bayes_reserve.distributions.sizes.lognormal_exponential import Mixture, Splice
from bayes_reserve.distributions.sizes.lognormal_gamma import Exponential, Gamma, Lognormal
from bayes_reserve.distributions.sizes.weibull_burr import Burr, Weibull

SIZES: dict[str, SizeFamily] = {
    "splice": Splice(),
    "mixture": Mixture(),
    "lognormal": Lognormal(),
    "gamma": Gamma(),
    "exponential": Exponential(),
    "weibull": Weibull(),
    "burr": Burr(),
}
