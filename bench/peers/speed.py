"""Times a streamopt binary beside its peers, and measures how its time and memory scale.

streamopt is timed as a whole process that reads a .npy file; a peer, on data already in
memory, at the better of one thread and all. Every time is the median of three runs.
"""

import argparse
import json
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import mnist
import numpy as np
from numpy.typing import NDArray
from pyriemann.geometry.distance import distance_riemann
from pyriemann.geometry.mean import mean_riemann
from scipy.linalg import eigh
from scipy.linalg.blas import dsyrk
from sklearn.decomposition import IncrementalPCA
from threadpoolctl import threadpool_limits
from trackers import Array, Grouse, random_basis

RANK = 5


def seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def peer_seconds(work: Callable[[], object]) -> float:
    with threadpool_limits(1):
        single = seconds(work)
    return min(single, seconds(work))


def ours(binary: Path, samples: Array, *arguments: str) -> tuple[float, str]:
    """Returns the time, and the last iterate."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "samples.npy")
        np.save(path, samples)
        command = [str(binary), *arguments, "--input", str(path), "--log-level", "error"]
        last = subprocess.check_output(command, text=True).splitlines()[-1]
        return seconds(partial(subprocess.check_output, command)), last


def planted(count: int, dim: int, turn: float = 0, noise: float = 1, rank: int = RANK) -> Array:
    """Samples near a subspace that turns by so many radians a sample."""
    rng = np.random.default_rng(0)
    here, there = np.hsplit(random_basis(dim, 2 * rank), 2)
    weights, angle = rng.standard_normal((count, rank)) * np.linspace(6, 3, rank), turn * np.arange(count)[:, None]
    signal = (weights * np.cos(angle)) @ here.T + (weights * np.sin(angle)) @ there.T
    return np.asarray(signal + noise * rng.standard_normal((count, dim)), np.float64)


def incremental(samples: Array | NDArray[np.float32], rank: int, size: int | None) -> None:
    IncrementalPCA(rank, batch_size=size).fit(samples)


def dense(samples: Array, rank: int) -> None:
    """Forms the whole covariance, without even centring it, and takes its leading eigenvectors."""
    dim = samples.shape[1]
    eigh(dsyrk(1.0, samples.T), lower=False, subset_by_index=[dim - rank, dim - 1])


def shuffled_mnist() -> Array:
    return np.random.default_rng(0).permutation(mnist.images())


def race_pca(binary: Path) -> None:
    print("| PCA | rank | samples/s | × IncrementalPCA | × dense covariance |\n| --- | --- | --- | --- | --- |")
    streams: list[tuple[str, int, Callable[[], Array]]] = [
        ("d = 200", RANK, partial(planted, 300_000, 200)),
        ("d = 200, noise 0.001", RANK, partial(planted, 300_000, 200, noise=0.001)),
        ("MNIST, d = 784", RANK, shuffled_mnist),
        ("MNIST, d = 784", 20, shuffled_mnist),
        ("d = 2,000", RANK, partial(planted, 30_000, 2000)),
    ]
    for name, rank, make in streams:
        samples = make()
        part = samples[: len(samples) // 20]  # IncrementalPCA's time is linear in the samples
        sizes = (20, 50, None) if samples.shape[1] < 500 else (20, 50, 200)
        peer = 20 * min(peer_seconds(partial(incremental, part, rank, size)) for size in sizes)
        mine, _ = ours(binary, samples, "run", "--rank", str(rank))
        whole = peer_seconds(partial(dense, samples, rank))
        print(f"| {name} | {rank} | {len(samples) / mine:,.0f} | {peer / mine:.1f} | {whole / mine:.2f} |")


def race_karcher(binary: Path, count: int = 5000, order: int = 10, condition: float = 20) -> None:
    rng = np.random.default_rng(0)
    roots = rng.random((count, order, order)) - rng.random((count, order, order))
    values, vectors = np.linalg.eigh(roots @ roots.mT)
    values = (values - values[:, :1]) / (values[:, -1:] - values[:, :1]) * (1 - 1 / condition) + 1 / condition
    matrices = (vectors * values[:, None, :]) @ vectors.mT
    exact = mean_riemann(matrices, tol=1e-13, maxiter=200)
    mine, last = ours(binary, matrices, "fit", "--problem", "karcher")
    error = distance_riemann(exact, np.array(json.loads(last)["matrix"]))
    # The peer gets the loosest tolerance that is as accurate as its own default or as we are.
    wanted = max(error, distance_riemann(exact, mean_riemann(matrices)))
    tolerance = next(t for t in 10.0 ** -np.arange(2, 14) if distance_riemann(exact, mean_riemann(matrices, tol=t)) <= wanted)
    peer = peer_seconds(partial(mean_riemann, matrices, tol=tolerance))
    print(f"| Karcher `fit`, error {error:.0e} | {mine:.3f} s | {peer / mine:.1f} × pyRiemann, error at most {wanted:.0e} |")


def grouse(samples: Array) -> None:
    tracker = Grouse(random_basis(samples.shape[1], RANK))
    for sample in samples:
        tracker.add(sample)


def race_completion(binary: Path) -> None:
    for name, noise in (("noisy", 1), ("exact", 0)):
        samples = planted(200_000, 100, noise=noise)
        samples[np.random.default_rng(1).random(samples.shape) > 0.4] = np.nan
        mine, _ = ours(binary, samples, "run", "--problem", "completion")
        peer = 20 * peer_seconds(partial(grouse, samples[: len(samples) // 20]))
        print(f"| completion, d = 100, 40% seen, {name} | {len(samples) / mine:,.0f} samples/s | {peer / mine:.1f} × GROUSE |")


def scaling(binary: Path) -> None:
    """Pipes samples to a daemon that saves and publishes, and reads its peak memory (Linux)."""
    print("| d | samples | publishing | ns a value | peak resident, MB |\n| --- | --- | --- | --- | --- |")
    timed, counted = "--publish-interval 1s", "--publish-samples 1000"
    for dim, count, when in ((784, 300_000, timed), (784, 3_000_000, timed), (7840, 300_000, timed), (784, 300_000, counted)):
        block = planted(10_000, dim).tobytes()
        with tempfile.TemporaryDirectory() as folder:
            flags = f"run --input - --format float64 --dim {dim} {when} --log-level error --checkpoint-dir"
            with subprocess.Popen([str(binary), *flags.split(), folder], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as daemon:
                assert daemon.stdin is not None
                start = time.perf_counter()
                for _ in range(count // 10_000):
                    daemon.stdin.write(block)
                elapsed = time.perf_counter() - start
                peak = int(Path(f"/proc/{daemon.pid}/status").read_text().split("VmHWM:")[1].split()[0])
            print(f"| {dim:,} | {count:,} | `{when}` | {1e9 * elapsed / (count * dim):.1f} | {peak * 1024 / 1e6:.0f} |")


def race_others(binary: Path) -> None:
    print("| problem | streamopt | against the peer |\n| --- | --- | --- |")
    race_karcher(binary)
    race_completion(binary)


if __name__ == "__main__":
    sections = {"pca": race_pca, "others": race_others, "scaling": scaling}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--only", choices=sections)
    chosen = parser.parse_args()
    for title, section in sections.items():
        if chosen.only in (None, title):
            section(chosen.binary.resolve())
            print(flush=True)
