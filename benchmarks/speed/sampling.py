"""Sampling: against the model written claim by claim, and as the ledger grows."""

import time

import arviz_stats
import ledgers
import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

import bayes_reserve as br
from bayes_reserve.blocks.chains.hazards import _events
from bayes_reserve.blocks.common.bands import overlaps
from bayes_reserve.claims.history import ages
from bayes_reserve.inference.sampling import sample

SAMPLER = br.Sampler(draws=500, tune=300, chains=2, retry=False)
BANDS = np.array([0, 0.25, 0.5, 1, 2, 4])
COMPARED = [
    "occurrence::rate",
    "delay::mean",
    "hazards::rate",
    "payments::median",
    "payments::sigma",
]
COMPARED += ["hazards::claim_age_effect", "payments::claim_age_effect"]


def sampled(built, sampler=SAMPLER):
    started = time.perf_counter()
    idata, diagnostics = sample(built, sampler, 1, progress=False)
    return idata, diagnostics, time.perf_counter() - started


def claim_by_claim(claims, ours):
    """The hazards model with the priors of `ours`, and one term for each claim and event."""
    events, frame = _events(claims, is_listing=False), claims.to_frame()
    names, paid = list(ours.coords["event"]), events[events["amount"] > 0]
    event, band = (
        events["name"].map(names.index),
        np.searchsorted(BANDS, events["latest"], "right") - 1,
    )
    ends = (
        events.groupby("claim")["latest"]
        .shift(-1)
        .fillna(events["claim"].map(dict(enumerate(ages(claims)))))
    )
    closed = np.zeros((len(claims), len(BANDS)))
    np.add.at(
        closed,
        events["claim"],
        overlaps(events["latest"].values, ends.values, BANDS) * ~events[["open"]].values,
    )
    at_risk = np.stack([overlaps(0 * ages(claims), ages(claims), BANDS) - closed, closed])
    at_risk = at_risk[[int(name in ("reopen", "late_payment")) for name in names]]
    kind, paid_band = (
        paid["name"].map(ours.coords["payment_type"].index).to_numpy(),
        band[paid.index],
    )
    delay = (frame["report_date"] - frame["accident_date"]).dt.days.to_numpy() / 365.25

    def prior(name):
        rv = ours[name]
        values = [each.eval(mode="FAST_COMPILE") for each in rv.owner.op.dist_params(rv.owner)]
        return pm.LogNormal(
            name,
            *values,
            shape=[len(ours.coords[d]) for d in ours.named_vars_to_dims.get(name, ())],
        )

    def by_age(block, sd_shape, spread, row, column):
        weight = np.zeros((row.max() + 1, len(BANDS))) + 1e-6
        np.add.at(weight, (row, column), 1)
        sd = pm.Gamma(f"{block}_sd", 2, 2 / spread, shape=sd_shape)
        effect = sd * pm.Normal(f"{block}_z", shape=weight.shape)
        effect -= (effect * weight).sum(axis=1, keepdims=True) / weight.sum(axis=1, keepdims=True)
        return pm.Deterministic(f"{block}::claim_age_effect", effect)

    with pm.Model() as model:
        rate, mean = prior("occurrence::rate"), prior("delay::mean")
        expected = rate * (10 - mean * -pt.expm1(-10 / mean))
        pm.Potential("arrivals", (pt.log(rate / mean) - delay / mean).sum() - expected)
        effect = by_age("hazards", (len(names), 1), 0.5, event.to_numpy(), band)
        hazard = prior("hazards::rate")[:, None] * pt.exp(effect)
        pm.Potential("events", pt.log(hazard[event.to_numpy(), band]).sum())
        row, claim, column = np.nonzero(at_risk)
        pm.Potential("survival", -(hazard[row, column] * at_risk[row, claim, column]).sum())
        location = pt.log(prior("payments::median"))[:, None] + by_age(
            "payments", (), 0.3, kind, paid_band
        )
        sigma = prior("payments::sigma")
        pm.LogNormal(
            "amounts", location[kind, paid_band], sigma[kind], observed=paid["amount"].to_numpy()
        )
    return model


def against_claim_by_claim():
    claims = ledgers.portfolio(20_000).read()
    arrivals = br.Arrivals(br.Occurrence("constant", exposure=False), br.Delay("exponential"))
    built = br.ReserveModel(arrivals, br.Hazards(br.Payments("lognormal"), BANDS)).build(claims)
    sampled(built)
    ours, _, our_seconds = sampled(built)
    compiled = nutpie.compile_pymc_model(claim_by_claim(claims, built))
    started = time.perf_counter()
    settings = {
        name: getattr(SAMPLER, name) for name in ("draws", "tune", "chains", "target_accept")
    }
    theirs = nutpie.sample(compiled, **settings, seed=1, progress_bar=False)
    their_seconds, rates = time.perf_counter() - started, []
    for name, idata, seconds in (
        ("cells", ours, our_seconds),
        ("claim by claim", theirs, their_seconds),
    ):
        ess = arviz_stats.ess(idata["posterior"], var_names=COMPARED)
        rates.append(min(float(ess[each].min()) for each in COMPARED) / seconds)
        print(f"{name}: {seconds:.1f} s, {rates[-1]:,.1f} effective draws a second")
    one, other = (
        np.concatenate([each["posterior"][n].values.reshape(1000, -1) for n in COMPARED], axis=1)
        for each in (ours, theirs)
    )
    gap = np.abs(one.mean(axis=0) - other.mean(axis=0)) / one.std(axis=0)
    print(f"{rates[0] / rates[1]:.0f} times; the means differ by at most {gap.max():.2f} s.d.")


def growth():
    sizes = [ledgers.portfolio(count).read() for count in (20_000, 200_000, 1_000_000)]
    sampled(br.load_model("ibnr-count").build(sizes[0]))
    for recipe in ("default", "hazards", "markov", "renewal", "increments-paid", "link-ratios"):
        base, *later = (sampled(br.load_model(recipe).build(each))[2] for each in sizes)
        ratios = " and ".join(f"{seconds / base:.2f}" for seconds in later)
        print(f"{recipe}: {base:.1f} s; 10 and 50 times the claims take {ratios} times", flush=True)
