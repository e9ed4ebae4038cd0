"""Measures one pass of streaming completion: streamopt's defaults beside tuned GROUSE and PETRELS."""

import argparse
import json
import math
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from trackers import Array, Grouse, Petrels, random_basis

SAMPLES, DIM, RANK, OBSERVED = 20_000, 100, 5, 0.4
HOP = 200  # samples between two looks at an estimate

Bases = dict[int, Array]  # by the number of samples seen
Maker = Callable[[Array], Grouse | Petrels]


@dataclass
class Stream:
    samples: Array
    error: Callable[[Bases], float]


def planted(condition: float, noise: float, angle: Callable[[Array], Array], seed: int) -> Stream:
    """Samples near a subspace that has turned by angle(t). The error is the sum of the
    squared sines of the principal angles, averaged over the stream's second half."""
    rng = np.random.default_rng(seed)
    here, there = np.hsplit(np.linalg.qr(rng.standard_normal((DIM, 2 * RANK)))[0], 2)
    turned = angle(np.arange(SAMPLES, dtype=np.float64))[:, None]
    weights = rng.standard_normal((SAMPLES, RANK)) * np.geomspace(1, 1 / condition, RANK)
    samples = (weights * np.cos(turned)) @ here.T + (weights * np.sin(turned)) @ there.T
    samples += noise * rng.standard_normal(samples.shape)
    samples[rng.random(samples.shape) > OBSERVED] = np.nan

    def missed(basis: Array, seen: int) -> float:
        truth = here * np.cos(turned[seen - 1]) + there * np.sin(turned[seen - 1])
        return float(np.square(truth - basis @ (basis.T @ truth)).sum())

    return Stream(samples, lambda bases: float(np.mean([missed(b, t) for t, b in bases.items() if t > SAMPLES // 2])))


def jester(path: Path, seed: int) -> Stream:
    """Jester's ratings, shuffled and centred. The error is the last basis's RMSE on a hidden tenth."""
    rng = np.random.default_rng(seed)
    ratings = rng.permutation(np.loadtxt(path, delimiter=",")[:, 1:])
    ratings[ratings == 99] = np.nan
    hidden = rng.random(ratings.shape) < 0.1
    ratings -= np.nanmean(np.where(hidden, np.nan, ratings), axis=0)
    samples = np.where(hidden, np.nan, ratings)

    def rmse(bases: Bases) -> float:
        basis = bases[max(bases)]
        normal = np.tensordot(~np.isnan(samples), basis[:, :, None] * basis[:, None, :], 1) + 0.1 * np.eye(RANK)
        weights = np.linalg.solve(normal, (np.nan_to_num(samples) @ basis)[..., None])[..., 0]
        return math.sqrt(np.nanmean(np.square(weights @ basis.T - ratings)[hidden]))

    return Stream(samples, rmse)


def ours(binary: Path, stream: Stream) -> float:
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "samples.npy"), stream.samples)
        flags = f"--problem completion --rank {RANK} --center=false --publish-samples {HOP} --publish-interval 24h"
        lines = subprocess.check_output([binary, "run", "--input", path, "--log-level", "error", *flags.split()])
    return stream.error({it["samples"]: np.transpose(it["components"]) for it in map(json.loads, lines.splitlines())})


def theirs(make: Maker, stream: Stream) -> float:
    tracker, bases = make(random_basis(DIM, RANK)), {}
    try:
        for seen, sample in enumerate(stream.samples, 1):
            tracker.add(sample)
            if seen % HOP == 0 or seen == len(stream.samples):
                bases[seen] = tracker.basis()
    except np.linalg.LinAlgError:  # too short a memory can make PETRELS singular
        return math.inf
    return float(np.nan_to_num(stream.error(bases), nan=math.inf))


def grids(stream: Stream) -> list[dict[str, Maker]]:
    """The settings to try for GROUSE and for PETRELS, in units of a whole sample's squared norm."""
    energy = DIM * float(np.nanmean(np.square(stream.samples)))
    constant: dict[str, Maker] = {f"step {c}": partial(Grouse, step=c / energy) for c in (math.inf, 1, 0.3, 0.1, 0.03, 0.01)}
    decaying: dict[str, Maker] = {f"step {c}/t": partial(Grouse, step=c / energy, decaying=True) for c in (30, 100, 300, 1000, 3000)}
    discounted: dict[str, Maker] = {
        f"discount {keep}, prior {prior}": partial(Petrels, keep=keep, prior=prior * energy)
        for keep in (0.95, 0.98, 0.995, 0.998, 0.9995, 1)
        for prior in (0.01, 1)
    }
    return [constant | decaying, discounted]


def summary(errors: list[float]) -> str:
    style = ".3f" if min(errors) > 1 else ".1e"
    return f"{np.median(errors):{style}} ({min(errors):{style}}..{max(errors):{style}})"


def row(binary: Path, streams: list[Stream]) -> list[str]:
    """Each peer gets the setting that turns out best on the first stream."""
    cells = [summary([ours(binary, stream) for stream in streams])]
    for grid in grids(streams[0]):
        errors = {name: theirs(make, streams[0]) for name, make in grid.items()}
        best = min(errors, key=errors.__getitem__)
        cells.append(f"{summary([errors[best], *(theirs(grid[best], stream) for stream in streams[1:])])}, {best}")
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="streamopt")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jester", type=Path, help="Jester's data set 1 as CSV: a count, then 100 ratings with 99 for none")
    args = parser.parse_args()
    cases: dict[str, Callable[[int], Stream]] = {
        "exact, condition 50": partial(planted, 50, 0, np.zeros_like),
        "noisy, still": partial(planted, 3, 0.03, np.zeros_like),
        "noisy, turning": partial(planted, 3, 0.03, lambda t: 5e-5 * t),
        "noisy, one jump": partial(planted, 3, 0.03, lambda t: (t >= 0.6 * SAMPLES) * np.pi / 2),
    }
    if args.jester:
        cases["Jester, RMSE"] = partial(jester, args.jester)
    print("| stream | streamopt | GROUSE | PETRELS |\n| --- | --- | --- | --- |")
    for name, case in cases.items():
        cells = row(args.binary.resolve(), [case(seed) for seed in range(1, args.seeds + 1)])
        print("|", " | ".join([name, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
