"""Dynamic fault trees in the Galileo format, against Storm."""

from functools import partial
from pathlib import Path

import stormpy
import stormpy.dft

from harness import Bench, agree, best_of, compare


def by_storm(tree: Path) -> float:
    """The unreliability at time 1, with Storm's symmetry reduction and modularisation."""
    environment = stormpy.dft.DftEnvironment()
    environment.model_builder_environment.use_symmetry_reduction = True
    environment.analysis_environment.use_modularisation = True
    dft = stormpy.dft.prepare_for_analysis(stormpy.dft.load_dft_galileo_file(str(tree)))
    properties = stormpy.parse_properties('P=? [F<=1 "failed"]')
    return float(stormpy.dft.analyze_dft(dft, properties, environment=environment)[0])


def run(bench: Bench) -> None:
    folder = bench.suite("dft", "*.dft")
    if folder is None:
        return
    trees = sorted(folder.glob("*.dft"))
    theirs = own = 0.0
    for tree in trees:
        seconds, value = best_of(partial(by_storm, tree))
        ours = bench.run(bench.imported(tree), "--only", "unreliability")
        agree(tree.stem, ours.value(), value, 2e-5)
        importing, _ = best_of(partial(bench.output, "import", tree))
        theirs, own = theirs + seconds, own + importing + ours.seconds
    compare(f"{len(trees)} dynamic fault trees, from Galileo", "Storm 2.0", theirs, own)
