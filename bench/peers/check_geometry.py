"""Holds package manifold and the Karcher means of streamopt against Pymanopt and pyRiemann.

Prints the largest difference of each kind, and exits with 1 if any is beyond its limit.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from pymanopt.manifolds import Grassmann, SymmetricPositiveDefinite
from pyriemann.geometry.distance import distance_riemann
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import transport_riemann
from trackers import Array

ROUNDING = 1e-9
Difference = tuple[str, float, float]  # what was compared, by how much it differs, and the limit


@dataclass
class Case:
    """Points x and y and vectors u and v tangent at x, in Pymanopt's layout: the transpose of ours."""

    manifold: Grassmann | SymmetricPositiveDefinite
    exponential: bool
    x: Array
    y: Array
    u: Array
    v: Array

    def question(self) -> str:
        dim, rank = self.x.shape
        arrays = {name: getattr(self, name).T.ravel().tolist() for name in "xyuv"}
        return json.dumps({"dim": dim, "rank": rank if rank < dim else 0, "exponential": self.exponential, **arrays})


def positive_definite(rng: np.random.Generator, order: int, condition: float) -> Array:
    frame = np.linalg.qr(rng.standard_normal((order, order)))[0]
    matrix = (frame * condition ** rng.random(order)) @ frame.T
    return (matrix + matrix.T) / 2


def cases(rng: np.random.Generator) -> Iterator[Case]:
    for exponential, length in product((False, True), (1e-3, 0.3, 1.5)):
        for dim, rank in ((3, 1), (7, 5), (40, 5), (130, 17)):
            m = Grassmann(dim, rank)
            x = np.linalg.qr(rng.standard_normal((dim, rank)))[0]
            u, v, w = (m.projection(x, a) for a in rng.standard_normal((3, dim, rank)))
            yield Case(m, exponential, x, m.exp(x, w / m.norm(x, w)), u * length / m.norm(x, u), v)
        for order in (2, 5, 22):
            m = SymmetricPositiveDefinite(order)
            x, y = positive_definite(rng, order, 100), positive_definite(rng, order, 100)
            u, v = (a + a.T for a in rng.standard_normal((2, order, order)))
            yield Case(m, exponential, x, y, u * length / m.norm(x, u), v)


def carried_in_small_steps(c: Case, steps: int) -> Array:
    """Neither library has parallel transport of subspaces; it is the limit of projections along the geodesic."""
    m, x, v = c.manifold, c.x, c.v
    towards = m.log(c.x, c.y)
    for point in [*(m.exp(c.x, towards * k / steps) for k in range(1, steps)), c.y]:
        left, _, right = np.linalg.svd(x.T @ point)  # from the columns of x to those of point
        x, v = point, m.transport(x, point, v @ left @ right)
    return v


def compare(c: Case, inner: float, distance: float, moved: Array, carried: Array) -> Iterator[Difference]:
    m, subspace = c.manifold, isinstance(c.manifold, Grassmann)

    def differ(what: str, ours: Array | float, theirs: Array | float, limit: float = ROUNDING) -> Difference:
        error = float(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs))
        return f"{'Grassmann' if subspace else 'SPD'} {what}", error, limit

    yield differ("inner product, Pymanopt", inner, m.inner_product(c.x, c.u, c.v))
    yield differ("distance, Pymanopt", distance, m.dist(c.x, c.y))
    if not c.exponential:
        yield differ("retraction, Pymanopt", moved, m.retraction(c.x, c.u))
    if subspace and c.exponential:
        reached = m.exp(c.x, c.u)
        yield differ("exponential map, Pymanopt", moved @ moved.T, reached @ reached.T)
        limit = 2 * carried_in_small_steps(c, 400) - carried_in_small_steps(c, 200)  # Richardson's extrapolation
        yield differ("parallel transport, Pymanopt in small steps", carried, limit, 1e-5)
    elif subspace:
        yield differ("vector transport, Pymanopt", carried, m.transport(c.x, c.y, c.v))
    elif c.exponential:
        yield differ("exponential map, Pymanopt", moved, m.exp(c.x, c.u))
        yield differ("parallel transport, pyRiemann", carried, transport_riemann(c.v, c.x, c.y))
        yield differ("distance, pyRiemann", distance, distance_riemann(c.x, c.y))
    else:
        yield differ("vector transport keeps Pymanopt's norm", m.norm(c.y, carried), m.norm(c.x, c.v))


def geometry(rng: np.random.Generator) -> Iterator[Difference]:
    asked = list(cases(rng))
    questions = "\n".join(c.question() for c in asked)
    answers = subprocess.check_output(["go", "run", "./geometry"], input=questions, text=True, cwd=Path(__file__).parent)
    for c, answer in zip(asked, map(json.loads, answers.splitlines()), strict=True):
        moved, carried = (np.reshape(answer[name], c.x.T.shape).T for name in ("moved", "carried"))
        yield from compare(c, answer["inner"], answer["distance"], moved, carried)


def means(rng: np.random.Generator, binary: Path, path: Path) -> Iterator[Difference]:
    def mean_by(*flags: str) -> Array:
        lines = subprocess.check_output([binary, *flags, "--problem", "karcher", "--input", path, "--log-level", "error"])
        return np.array(json.loads(lines.splitlines()[-1])["matrix"])

    for count, order, condition in ((2000, 3, 10), (500, 10, 100), (300, 22, 1000)):
        mixing = positive_definite(rng, order, 30)  # moves the mean away from the identity
        matrices = np.array([mixing @ positive_definite(rng, order, condition) @ mixing for _ in range(count)])
        np.save(path, matrices.reshape(count, -1))
        exact = mean_riemann(matrices, tol=1e-10, maxiter=500)
        for kind in ("retraction", "exponential"):
            yield f"mean by fit --geometry {kind}, distance to pyRiemann's", distance_riemann(exact, mean_by("fit", "--geometry", kind)), 1e-6
        standard_error = np.sqrt(np.mean([distance_riemann(exact, matrix) ** 2 for matrix in matrices]) / count)
        yield "mean by one pass of run, the same in standard errors", distance_riemann(exact, mean_by("run", "--memory", "all")) / standard_error, 0.5


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="streamopt")
    binary, rng = parser.parse_args().binary.resolve(), np.random.default_rng(1)
    found: dict[tuple[str, float], list[float]] = {}
    with tempfile.TemporaryDirectory() as folder:
        for what, difference, limit in [*geometry(rng), *means(rng, binary, Path(folder, "matrices.npy"))]:
            found.setdefault((what, limit), []).append(difference)
    failed = 0
    for (what, limit), differences in sorted(found.items()):
        worst = np.max(differences)  # NaN if any is
        failed += not worst <= limit
        print(f"{'ok  ' if worst <= limit else 'FAIL'} {what}: {worst:.1e} (limit {limit:g})")
    print(f"{len(found) - failed} passed, {failed} failed")
    return min(failed, 1)


if __name__ == "__main__":
    sys.exit(main())
