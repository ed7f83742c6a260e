"""The tape against PyTensor's compiled graph: the wait before sampling, and one gradient.

Each recipe has a process of its own, in which PyTensor's cache starts empty.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
import portfolios

import bayes_reserve as br

RECIPES = sorted(path.stem for path in (Path(__file__).parents[2] / "models").glob("*.toml"))


def against_pytensor():
    print("| Recipe | Parameters | Tracing, s | Compiling, s | Tape, µs | PyTensor, µs |")
    for recipe in RECIPES:
        with tempfile.TemporaryDirectory() as folder:
            flags = {"PYTENSOR_FLAGS": f"base_compiledir={folder}"}
            subprocess.run([sys.executable, __file__, recipe], env=os.environ | flags, check=True)


def processor_seconds(call):
    started = time.process_time()
    call()
    return time.process_time() - started


def per_gradient(parts, points):
    pairs = list(zip(parts, points, strict=True))
    return processor_seconds(lambda: [p.density(x) for p, x in pairs for _ in range(50)]) / 50


def compare(recipe):
    from bayes_reserve.inference.parts import Part

    model, claims = br.load_model(recipe), portfolios.read("splice-1", 2019)
    built = model.build(claims)
    sides = [Part.of(built, taped=taped) for taped in (True, False)]
    rng = np.random.default_rng(0)
    points = [part.start + rng.uniform(-0.03, 0.03, len(part.start)) for part in sides[0]]
    per_gradient(Part.of(built), points)  # loads the tape's machine, which serves every model
    waits = [processor_seconds(lambda own=own: first_gradient(own, points)) for own in sides]
    for ours, theirs, point in zip(*sides, points, strict=True):
        for one, other in zip(ours.density(point), theirs.density(point), strict=True):
            np.testing.assert_allclose(one, other, rtol=1e-6, atol=1e-5)
    times = np.median([[per_gradient(own, points) for own in sides] for _ in range(21)], axis=0)
    print(
        f"| `{recipe}` | {sum(map(len, points)):,} | {waits[0]:.2f} "
        f"| {waits[1]:.0f} ({waits[1] / waits[0]:.0f} times) | {times[0] * 1e6:.0f} "
        f"| {times[1] * 1e6:.0f} ({times[1] / times[0]:.1f} times) |",
        flush=True,
    )


def first_gradient(parts, points):
    return [part.density(point) for part, point in zip(parts, points, strict=True)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.ReserveWarning)
    compare(sys.argv[1])
