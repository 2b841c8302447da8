"""Event trees in Open-PSA XML. SCRAM needs them edited first, so there is no peer."""

from functools import partial

from harness import Bench, best_of, row


def run(bench: Bench) -> None:
    folder = bench.suite("pwr", "*.xml")
    if folder is None:
        return
    times = [
        best_of(partial(bench.output, "import", tree))[0] + bench.run(bench.imported(tree)).seconds
        for tree in sorted(folder.glob("*.xml"))
    ]
    row(
        f"The slowest of {len(times)} event trees of the Generic PWR model, from XML", "", "", f"{max(times):.3g} s", ""
    )
