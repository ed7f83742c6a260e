"""Draw the README's picture: the demo's reserve, beside the sample's true outcome."""

from pathlib import Path

import bayes_reserve as br

claims = br.sample_claims()
fit = br.load_model().fit(claims, seed=1)
figure = fit.reserves(10_000, seed=1).plot()
axes, truth = figure.axes[0], claims.audit.later_payments_amount
axes.set_title(
    "The sample portfolio's reserve, in 10,000 simulated futures",
    loc="left",
    size=10,
    weight="bold",
)
axes.annotate(
    f"True outcome: {truth / 1e6:.1f}m",
    (truth, 0),
    (0, 34),
    textcoords="offset points",
    ha="center",
    size=9,
    arrowprops={"arrowstyle": "->"},
    bbox={"facecolor": "white", "edgecolor": "none", "boxstyle": "round"},
)
figure.savefig(
    Path(__file__).parents[1] / "docs" / "reserve.png", dpi=150, metadata={"Software": None}
)
