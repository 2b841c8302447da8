"""Fault trees in Open-PSA XML, against SCRAM."""

import subprocess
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
    folder = bench.suite("aralia", "*.xml")
    if folder is None:
        return
    times: dict[str, tuple[float, float]] = {}
    unsolved, importing = [], 0.0
    for tree in sorted(folder.glob("*.xml")):
        model = bench.imported(tree)
        try:
            seconds, value = best_of(partial(by_scram, tree))
        except subprocess.TimeoutExpired:
            unsolved.append(model)
            continue
        ours = bench.run(model)
        agree(tree.stem, ours.value(), value, 1e-5)
        importing += best_of(partial(bench.output, "import", tree))[0]
        times[tree.stem] = (seconds, ours.seconds)
    if not times:
        raise SystemExit(f"SCRAM solves no fault tree in {folder}")
    theirs, own = (sum(side) for side in zip(*times.values()))
    compare(f"{len(times)} fault trees of the Aralia set", "SCRAM", theirs, own)
    compare("… with `rel import`", "SCRAM", theirs, own + importing)
    worst = min(times, key=lambda name: times[name][0] / times[name][1])
    compare(f"… `{worst}`, the worst of them", "SCRAM", *times[worst])
    for model in unsolved:
        beyond_scram(bench, model)
