"""Measures the alarms of streamopt run on labelled public data, with the default settings.

The folder holds any of these, and what it lacks is left out:

  skab/     the CSV files of github.com/waico/SKAB, in its folders or side by side
  tep/      Tennessee Eastman: d00.dat and d00_te.dat to d21_te.dat, or all.npz with the arrays train and tests
  servers/  a .npz for each machine of the Server Machine Dataset, with the arrays train, test and test_label

Every sample counts for itself: finding one sample of a fault gives no credit for the rest.
"""

import argparse
import json
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

SKAB_TRAINING_ROWS = 400  # as for its leaderboard
TEP_FAULT_ROW = 160


@dataclass
class Recording:
    """Samples in order. Only the last ones are counted, and faulty has a label for each of those."""

    samples: NDArray[np.float64]
    faulty: NDArray[np.bool_]


def skab(folder: Path, labelled: bool) -> Iterator[Recording]:
    """Yields the experiments, or else the one healthy run, which has no labels."""
    for path in sorted(folder.rglob("*.csv")):
        table = np.genfromtxt(path, delimiter=";", names=True)
        names = table.dtype.names or ()
        if ("anomaly" in names) == labelled:
            sensors = [table[name] for name in names if name not in ("datetime", "anomaly", "changepoint")]
            faulty = table["anomaly"] > 0 if labelled else np.zeros(len(table), bool)
            yield Recording(np.column_stack(sensors), faulty[SKAB_TRAINING_ROWS:])


def tennessee_eastman(folder: Path) -> Iterator[Recording]:
    """Yields each test run behind the normal training run. The first has no fault."""
    if (folder / "all.npz").exists():
        with np.load(folder / "all.npz") as arrays:
            training, runs = arrays["train"], list(arrays["tests"])
    elif (folder / "d00.dat").exists():
        training = np.loadtxt(folder / "d00.dat").T  # this file alone has a sample in each column
        runs = [np.loadtxt(folder / f"d{fault:02}_te.dat") for fault in range(22)]
    else:
        return
    for fault, run in enumerate(runs):
        yield Recording(np.concatenate([training, run]), (np.arange(len(run)) >= TEP_FAULT_ROW) & (fault > 0))


def servers(folder: Path) -> Iterator[Recording]:
    """Yields each machine's test part behind its training part."""
    for path in sorted(folder.glob("*.npz")):
        with np.load(path) as arrays:
            yield Recording(np.concatenate([arrays["train"], arrays["test"]]), arrays["test_label"] != 0)


def confusion(binary: str, recording: Recording) -> NDArray[np.int64]:
    """Counts the samples that are healthy and quiet, healthy and flagged, faulty and quiet, and faulty and flagged."""
    with tempfile.TemporaryDirectory() as scratch:
        samples, iterates = Path(scratch, "samples.npy"), Path(scratch, "iterates.jsonl")
        np.save(samples, recording.samples)
        command = [binary, "run", "--input", str(samples), "--output", str(iterates), "--score-output", "-", "--log-level", "error"]
        scores = subprocess.check_output(command).splitlines()
    if len(scores) != len(recording.samples):
        raise SystemExit(f"{len(scores)} scores for {len(recording.samples)} samples")
    flagged = np.array([json.loads(score)["anomaly"] for score in scores[-len(recording.faulty) :]])
    return np.bincount(2 * recording.faulty + flagged, minlength=4)


def f1(counts: NDArray[np.int64]) -> float:
    """Is the harmonic mean of precision and recall."""
    _, false, missed, found = counts
    return float(2 * found / (2 * found + false + missed))


def main() -> None:
    """Prints a table in Markdown."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--binary", default="streamopt")
    args = parser.parse_args()
    print("| data | runs | F1 | faulty samples found | false alarms |\n| --- | ---: | ---: | ---: | ---: |")
    for name, recordings, pooled in (
        ("SKAB", skab(args.folder / "skab", labelled=True), True),
        ("SKAB's healthy run", skab(args.folder / "skab", labelled=False), True),
        ("Tennessee Eastman", tennessee_eastman(args.folder / "tep"), True),
        ("servers", servers(args.folder / "servers"), False),
    ):
        each = [confusion(args.binary, recording) for recording in recordings]
        if not each:
            continue
        quiet, false, missed, found = total = np.sum(each, axis=0)
        detection = " | "
        if missed + found:
            detection = f"{f1(total) if pooled else np.mean([f1(counts) for counts in each]):.2f} | {found / (missed + found):.1%}"
        print(f"| {name} | {len(each)} | {detection} | {false / (quiet + false):.1%} |", flush=True)


if __name__ == "__main__":
    main()
