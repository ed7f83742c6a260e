"""The cost of one simulated event, with all that `Fit.reserves` does around it."""

import math
import time

import numba
import numpy as np
import portfolios

import bayes_reserve as br

DRAWS = 20_000


@numba.njit
def bare(rng, count):
    clock = paid = 0.0
    for _ in range(count):
        clock += rng.standard_exponential() / 2.5
        kind = int(rng.random() < 0.3)
        paid += math.exp(8.0 + kind + 1.2 * rng.standard_normal())
    return clock + paid


def least_seconds(call):
    seconds = []
    for _ in range(3):
        started = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def per_event():
    baseline = least_seconds(lambda: bare(np.random.default_rng(0), 50_000_000)) / 50_000_000
    print(f"bare loop: {baseline * 1e9:.1f} ns")
    claims, sampler = portfolios.read("splice-1", 2019), br.Sampler(draws=500, retry=False)
    for recipe in ("hazards-paper", "markov", "default"):
        fit = br.load_model(recipe).replace(sampler=sampler).fit(claims, seed=1, progress=False)
        chunks = fit._simulation(DRAWS, 1).map(lambda chunk: len(chunk.movements.time))
        events = sum(chunks)
        one, two = (
            least_seconds(lambda fit=fit, n=n: fit.reserves(DRAWS, seed=1, threads=n))
            for n in (1, 2)
        )
        print(
            f"{recipe}: {events / DRAWS:,.0f} events a draw, {one / events * 1e9:.1f} ns each "
            f"({one / events / baseline:.2f} times); two threads are {one / two:.2f} times as fast",
            flush=True,
        )
