"""The chains of the PRISM benchmark suite, against Storm with its build."""

import csv
import statistics

import storm
from harness import Bench, agree, compare, row


def with_constant(program: str, constant: str) -> str:
    """The program with its open constant defined, as in `N=128`."""
    return program.replace(f"const int {constant.partition('=')[0]};", f"const int {constant};")


def run(bench: Bench) -> None:
    folder = bench.suite("prism", "values.tsv")
    if folder is None:
        return
    times, memories = {}, {}
    for case in csv.DictReader((folder / "values.tsv").read_text().splitlines(), delimiter="\t"):
        model = folder / case["model"]
        original = with_constant((folder / case["original"]).read_text(), case["constants"])
        theirs = storm.check(bench.write("chain.sm", original), [(case["property"], case["solver"])])
        ours = bench.run(model)
        agree(model.stem, ours.value(), theirs.values[0], 1e-5)
        compare(f"… `{model.stem}`", "Storm", theirs.total(), ours.seconds)
        times[model.stem] = theirs.total() / ours.seconds
        memories[model.stem] = theirs.megabytes / bench.megabytes(model)
    for what, ratios in (("time", times), ("memory", memories)):
        worst = min(ratios, key=ratios.__getitem__)
        mean = statistics.geometric_mean(ratios.values())
        row(f"{len(ratios)} chains of the PRISM suite, geometric mean of the {what}", "Storm", "", "", f"{mean:.3g}")
        row(f"… `{worst}`, the worst of them", "Storm", "", "", f"{ratios[worst]:.3g}")
