"""How `rel` grows with the job, how soon it starts, and what a second thread brings."""

import math
import subprocess
from collections.abc import Callable
from pathlib import Path

import models
from harness import Bench, best_of, row


def run(bench: Bench) -> None:
    def fit(rows: int) -> str:
        return models.weibull_fit(bench.write("lives.csv", models.as_csv(models.censored_lives(rows))).name)

    def instances(rows: int) -> str:
        return models.skids(bench.write("parts.csv", models.parts_list(rows)).name)

    def chain(states: int) -> str:
        """Six groups of the plant, and shifts that multiply its states by ten each but do not slow its settling."""
        shifts = round(math.log10(states / 5**6))
        rules = f"""for j in 1..{shifts} {{
          var shift[j]: 0..9 = 0
          when true -> shift[j] = mod(shift[j] + 1, 10) rate 0.1 /h
        }}"""
        return models.plant(6).replace("down: stressed", f"down: stressed; {rules}")

    jobs: list[tuple[str, Callable[[int], str], int]] = [
        ("states", chain, 10 * 5**6),
        ("parts", models.pairs, 10_000),
        ("runs", models.radar, 2_000),
        ("rows of data", fit, 100_000),
        ("lines of source", models.declarations, 50_000),
        ("instances of ten parts", instances, 10_000),
    ]
    print()
    row("Ten times the", "From", "Time", "Memory", "Speed-up on two threads")
    row(*["---"] * 5)
    for what, text, size in jobs:
        times, memories = [], []
        for factor in (1, 10):
            model = bench.write("growth.rel", text(factor * size))
            times.append(bench.run(model, "--threads", "2").seconds)
            memories.append(bench.megabytes(model, "--threads", "2"))
        alone = bench.run(model, "--threads", "1").seconds
        row(
            what,
            f"{size:,}",
            f"× {times[1] / times[0]:.1f}",
            f"× {memories[1] / memories[0]:.1f}",
            f"{alone / times[1]:.2f}",
        )
    small = bench.run(Path(__file__).parent.parent / "examples" / "pump_pair.rel").seconds
    nothing, _ = best_of(lambda: subprocess.run(["true"], check=True, stdout=subprocess.PIPE))
    print(f"\n`examples/pump_pair.rel` takes {1e3 * small:.1f} ms, and the command `true` {1e3 * nothing:.1f} ms.")
