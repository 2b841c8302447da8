"""Dynamic fault trees in the Galileo format, against Storm."""

import sys
from functools import partial
from pathlib import Path

import stormpy
import stormpy.dft
from harness import Bench, agree, best_of, compare


def by_storm(tree: Path) -> float:
    """The unreliability at time 1, with Storm's symmetry reduction and modularisation."""
    formula = stormpy.parse_properties('P=? [F<=1 "failed"]')[0].raw_formula
    dft = stormpy.dft.prepare_for_analysis(stormpy.dft.load_dft_galileo_file(str(tree)))
    return float(stormpy.dft.analyze_dft(dft, [formula], symred=True, allow_modularisation=True)[0])


def run(bench: Bench) -> None:
    trees = sorted(bench.models.glob("*.dft")) if bench.models else []
    if not trees:
        print("no dynamic fault trees: name a folder of them with --models", file=sys.stderr)
        return
    theirs = own = 0.0
    for tree in trees:
        seconds, value = best_of(partial(by_storm, tree))
        ours = bench.run(bench.imported(tree), "--only", "unreliability")
        agree(tree.stem, ours.value(), value, 2e-5)
        importing, _ = best_of(partial(bench.output, "import", tree))
        theirs, own = theirs + seconds, own + importing + ours.seconds
    compare(f"{len(trees)} dynamic fault trees, from Galileo", "Storm 2.0", theirs, own)
