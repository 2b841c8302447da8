"""Fault trees in Open-PSA XML, against SCRAM."""

import subprocess
import sys
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

from harness import Bench, agree, best_of, compare, row

PATIENCE = 20


def by_scram(tree: Path) -> float:
    command: list[str | Path] = ["scram", "--bdd", "--limit-order", "1", "--probability", "true", tree]
    report = subprocess.run(command, check=True, capture_output=True, timeout=PATIENCE).stdout
    return float(next(ElementTree.fromstring(report).iter("sum-of-products")).attrib["probability"])


def beyond_scram(bench: Bench, model: Path) -> None:
    seconds, ran = best_of(lambda: subprocess.run([bench.rel, "run", model], capture_output=True, check=False))
    row(
        f"… `{model.stem}`",
        "SCRAM",
        f"over {PATIENCE} s",
        f"{seconds:.3g} s",
        "" if ran.returncode == 0 else f"exit {ran.returncode}",
    )


def run(bench: Bench) -> None:
    if bench.models is None:
        print("no fault trees: name a folder of them with --models", file=sys.stderr)
        return
    times: dict[str, tuple[float, float]] = {}
    unsolved = []
    for tree in sorted(bench.models.glob("*.xml")):
        model = bench.imported(tree)
        try:
            seconds, value = best_of(partial(by_scram, tree))
        except subprocess.TimeoutExpired:
            unsolved.append(model)
            continue
        ours = bench.run(model)
        agree(tree.stem, ours.value(), value, 1e-5)
        importing, _ = best_of(partial(bench.output, "import", tree))
        times[tree.stem] = (seconds, importing + ours.seconds)
    if not times:
        raise SystemExit(f"SCRAM solves no fault tree in {bench.models}")
    theirs, own = (sum(side) for side in zip(*times.values()))
    compare(f"{len(times)} fault trees, from XML", "SCRAM", theirs, own)
    worst = min(times, key=lambda name: times[name][0] / times[name][1])
    compare(f"… `{worst}`, the worst of them", "SCRAM", *times[worst])
    for model in unsolved:
        beyond_scram(bench, model)
