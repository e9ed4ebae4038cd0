"""Times a streamopt binary at many shapes, beside IncrementalPCA and gensim's LSI, and checks what speed costs in accuracy.

The method is that of speed.py. The section "kafka" needs a broker's address in KAFKA_BROKERS.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from gensim.models import LsiModel
from numpy.typing import NDArray
from speed import incremental, peer_seconds, planted, seconds
from trackers import Array, random_basis


@dataclass
class Run:
    """One run of the binary, with its peak resident memory."""

    seconds: float
    megabytes: float
    iterates: list[str]

    def components(self, index: int = -1) -> Array:
        return np.array(json.loads(self.iterates[index])["components"])


def run_once(binary: Path, *flags: object) -> Run:
    """GNU time starts it, since a child of this process would be charged with this one's memory."""
    with tempfile.NamedTemporaryFile("r") as peak, tempfile.TemporaryFile("w+") as output:
        command = ["time", "-f", "%M", "-o", peak.name, str(binary), "run", "--log-level", "error", *map(str, flags)]
        start = time.perf_counter()
        subprocess.run(command, stdout=output, check=True)
        elapsed = time.perf_counter() - start
        output.seek(0)
        return Run(elapsed, int(peak.read()) * 1024 / 1e6, output.readlines())


def median_run(binary: Path, *flags: object) -> Run:
    return sorted((run_once(binary, *flags) for _ in range(3)), key=lambda run: run.seconds)[1]


@contextmanager
def saved(samples: Array | NDArray[np.float32] | str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(samples, str):
            (path := Path(folder, "samples.libsvm")).write_text(samples)
        else:
            np.save(path := Path(folder, "samples.npy"), samples)
        yield path


def embeddings(count: int, dim: int) -> NDArray[np.float32]:
    """Variances that fall as a power law, so that no gap sets any rank apart."""
    weights = np.random.default_rng(1).standard_normal((count, dim), np.float32) * np.arange(1, dim + 1, dtype=np.float32) ** -0.4
    return np.asarray(weights @ random_basis(dim, dim).astype(np.float32), np.float32)


def with_gaps(samples: Array, share: float) -> Array:
    return np.where(np.random.default_rng(1).random(samples.shape) < share, np.nan, samples)


def documents(count: int, dim: int, words: int = 50) -> list[list[int]]:
    """Bags of words, the early words far commoner than the late."""
    drawn = (dim * np.random.default_rng(1).random((count, words)) ** 3).astype(int)
    return [sorted(set(bag)) for bag in drawn.tolist()]


def libsvm(bags: list[list[int]]) -> str:
    return "".join(f"0 {' '.join(f'{word + 1}:1' for word in bag)}\n" for bag in bags)


def missed(covariance: Array, components: Array) -> float:
    """The share of the best explained variance that the components do not reach."""
    best = np.linalg.eigvalsh(covariance)[-len(components) :].sum()
    return float(1 - (components @ covariance * components).sum() / best)


def peak_flops(order: int = 3000) -> float:
    """What OpenBLAS reaches on all cores in single precision."""
    square = np.ones((order, order), np.float32)
    return 2 * order**3 / min(seconds(partial(np.matmul, square, square)) for _ in range(2))


def race(binary: Path) -> None:
    peak = peak_flops()
    print(f"The peak is {peak / 1e9:.0f} GFLOP/s.\n")
    print("| stream | rank | samples/s | × the peer | share of the peak | variance missed | MB |\n" + "| --- " * 7 + "|")
    streams: list[tuple[str, int, Callable[[], Array | NDArray[np.float32]]]] = [
        ("d = 20", 5, partial(planted, 1_000_000, 20)),
        ("d = 8, turning", 3, partial(planted, 1_000_000, 8, 1e-4, rank=3)),
        ("d = 200, turning", 5, partial(planted, 200_000, 200, 1e-4)),
        ("d = 200, 1% missing", 5, lambda: with_gaps(planted(200_000, 200), 0.01)),
        ("d = 384", 16, partial(embeddings, 100_000, 384)),
        ("d = 768", 32, partial(embeddings, 100_000, 768)),
        ("d = 768", 128, partial(embeddings, 100_000, 768)),
        ("d = 1,536", 64, partial(embeddings, 40_000, 1536)),
        ("d = 1,536", 256, partial(embeddings, 40_000, 1536)),
    ]
    for name, rank, make in streams:
        samples = make()
        (count, dim), part = samples.shape, samples[: len(samples) // 20].copy()
        part[np.isnan(part)] = 0
        sizes = (max(50, 2 * rank), max(300, 4 * rank), None)
        peer = 20 * min(peer_seconds(partial(incremental, part, rank, size)) for size in sizes)
        with saved(samples) as path:
            mine = median_run(binary, "--input", path, "--rank", rank)
        # A sample's own products: its second moments, or two passes of two products with the basis and its spare rows.
        flops = dim * dim if rank >= 16 else 8 * dim * (rank + 3)
        short = f"{missed(np.cov(samples.T), mine.components()):.0e}" if rank >= 16 else ""
        rate = count / mine.seconds
        print(f"| {name} | {rank} | {rate:,.0f} | {peer / mine.seconds:.1f} | {rate * flops / peak:.1%} | {short} | {mine.megabytes:.0f} |")
    race_sparse(binary, peak)


def race_sparse(binary: Path, peak: float, count: int = 20_000, dim: int = 200_000, rank: int = 10) -> None:
    bags = documents(count, dim)
    corpus, names = [[(word, 1.0) for word in bag] for bag in bags], {word: str(word) for word in range(dim)}
    start = time.perf_counter()
    LsiModel(corpus, num_topics=rank, id2word=names)
    peer = time.perf_counter() - start
    with saved(libsvm(bags)) as path:
        mine = median_run(binary, "--input", path, "--dim", dim, "--rank", rank, "--publish-interval", 0)
    share = 8 * sum(map(len, bags)) * 1.5 * rank / mine.seconds / peak
    print(f"| sparse, d = {dim:,} | {rank} | {count / mine.seconds:,.0f} | {peer / mine.seconds:.1f} | {share:.2%} | | {mine.megabytes:.0f} |")


def growth(binary: Path) -> None:
    print("| samples | d | rank | how many | seconds | MB |\n" + "| --- " * 6 + "|")
    for dim, count in ((150, 30_000), (150, 300_000), (1500, 30_000), (1500, 300_000)):
        with saved(embeddings(count, dim)) as path:
            run = run_once(binary, "--input", path, "--rank", 64, "--publish-interval", 0)
        print(f"| dense | {dim:,} | 64 | {count:,} | {run.seconds:.2f} | {run.megabytes:.0f} |")
    for dim, count in ((20_000, 20_000), (200_000, 20_000), (200_000, 200_000)):
        with saved(libsvm(documents(count, dim))) as path:
            run = run_once(binary, "--input", path, "--dim", dim, "--rank", 10, "--publish-interval", 0)
        print(f"| sparse | {dim:,} | 10 | {count:,} | {run.seconds:.2f} | {run.megabytes:.0f} |")


def ablation(binary: Path, count: int = 30_000, dim: int = 384, rank: int = 64) -> None:
    """The variance missed after a still stream, and on the way after the features have been shuffled."""
    still = embeddings(count, dim)
    moved = np.concatenate([still[: count // 2], still[count // 2 :, ::-1]])
    whole, after = np.cov(still.T), np.cov(moved[count // 2 :].T)
    print(f"| d = {dim}, rank {rank} | still | after a jump |\n| --- | --- | --- |")
    with saved(still) as first, saved(moved) as second:
        for flags in ("", "--step 1e-100", "--min-batch 8192", "--memory all", "--memory none"):
            calm = run_once(binary, "--input", first, "--rank", rank, *flags.split())
            jump = run_once(binary, "--input", second, "--rank", rank, "--publish-samples", count // 10, *flags.split())
            late = np.mean([missed(after, jump.components(i)) for i in range(5, 10)])
            print(f"| `{flags or 'default'}` | {missed(whole, calm.components()):.1e} | {late:.1e} |")


def kafka(binary: Path, count: int = 120_000, dim: int = 1536, rank: int = 256) -> None:
    brokers, topic = os.environ["KAFKA_BROKERS"], f"shapes-{uuid.uuid4()}"
    with saved(embeddings(count, dim)) as path:
        source = ["--brokers", brokers, "--topic", topic]
        subprocess.run([binary, "produce", *source, "--input", path, "--encoding", "float32", "--log-level", "error"], check=True)
        print(f"| d = {dim:,}, rank {rank} | samples/s | MB |\n| --- | --- | --- |")
        for name, flags in (
            ("from a file, publishing at the end", ["--input", path, "--publish-interval", 0]),
            ("from Kafka, publishing at the end", [*source, "--stop-at-end", "--publish-interval", 0]),
            ("from Kafka, at the default interval", [*source, "--stop-at-end"]),
        ):
            with tempfile.TemporaryDirectory() as folder:
                sink = ["--brokers", brokers, "--sink-topic", f"{topic}-{uuid.uuid4()}", "--checkpoint-dir", folder]
                run = run_once(binary, *flags, *(sink if "--input" in flags else sink[2:]), "--rank", rank)
            print(f"| {name} | {count / run.seconds:,.0f} | {run.megabytes:.0f} |")


if __name__ == "__main__":
    sections: dict[str, Callable[[Path], None]] = {"race": race, "growth": growth, "ablation": ablation, "kafka": kafka}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("sections", nargs="+", choices=sections)
    chosen = parser.parse_args()
    for title in chosen.sections:
        sections[title](chosen.binary.resolve())
        print(flush=True)
