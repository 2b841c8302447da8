"""Timing of `rel` as a whole process, and the rows of the table."""

import json
import math
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
# Work is repeated until it has taken this many seconds or been done this often, and its best time counts.
ENOUGH_SECONDS = 4.0
MOST_REPEATS = 30


def best_of(work: Callable[[], T]) -> tuple[float, T]:
    times: list[float] = []
    while True:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
        if sum(times) > ENOUGH_SECONDS or len(times) == MOST_REPEATS:
            return min(times), result


@dataclass
class Run:
    seconds: float
    reports: list[dict[str, Any]]

    def row(self, report: int = 0) -> dict[str, Any]:
        first: dict[str, Any] = self.reports[report]["rows"][0]
        return first

    def value(self, report: int = 0) -> float:
        return float(self.row(report)["value"])


@dataclass
class Bench:
    rel: Path
    folder: Path
    models: Path | None

    def write(self, name: str, text: str) -> Path:
        path = self.folder / name
        path.write_text(text)
        return path

    def suite(self, name: str, pattern: str) -> Path | None:
        """The folder of one public suite, if it holds such files."""
        if self.models is not None and any((self.models / name).glob(pattern)):
            return self.models / name
        print(f"no `{name}/{pattern}`: name the folder of the public models with --models", file=sys.stderr)
        return None

    def output(self, *arguments: str | Path) -> bytes:
        return subprocess.run([self.rel, *arguments], check=True, stdout=subprocess.PIPE).stdout

    def run(self, model: Path, *flags: str) -> Run:
        seconds, text = best_of(lambda: self.output("run", model, "--format", "json", *flags))
        return Run(seconds, json.loads(text)["reports"])

    def megabytes(self, model: Path, *flags: str) -> float:
        command: list[str | Path] = ["/usr/bin/time", "-f", "%M", self.rel, "run", model, *flags]
        return int(subprocess.run(command, check=True, capture_output=True).stderr.split()[-1]) / 1024

    def imported(self, source: Path) -> Path:
        return self.write(f"{source.stem}.rel", self.output("import", source).decode())


def agree(what: str, ours: float, theirs: float, relative: float, absolute: float = 0.0) -> None:
    if not math.isclose(ours, theirs, rel_tol=relative, abs_tol=absolute):
        raise SystemExit(f"{what}: rel gives {ours!r}, but the peer {theirs!r}")


def row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def compare(work: str, peer: str, theirs: float, ours: float, unit: str = "s") -> None:
    row(work, peer, f"{theirs:.3g} {unit}", f"{ours:.3g} {unit}", f"{theirs / ours:.3g}")
