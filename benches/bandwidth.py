"""How near the sparse product comes to the bandwidth of the memory."""

from concurrent.futures import ThreadPoolExecutor

from harness import Bench, best_of

UNITS = 20
STEPS = (48, 192)
# An entry is a column and a value. A state is read and written, and has the chance of staying.
BYTES_PER_STATE = 12 * UNITS + 24
BYTES_READ = 1 << 30


def chain(steps: int) -> str:
    """Each step flips one unit. The first seldom flips, so no step is saved by a steady state."""
    return f"""
        process cube {{
          for i in 1..{UNITS} {{
            var x[i]: 0..1 = 0
            when true -> x[i] = 1 - x[i] chance if i == 1 then 1e-3 else (1 - 1e-3) / {UNITS - 1}
          }}
          down: x[1] == 1
        }}
        report unavailability(cube, {steps})"""


def run(bench: Bench) -> None:
    import numpy

    halves = numpy.ones((2, BYTES_READ // 16), dtype=numpy.int64)
    with ThreadPoolExecutor(2) as threads:
        reading, _ = best_of(lambda: list(threads.map(numpy.max, halves)))
    few, many = (bench.run(bench.write("cube.rel", chain(steps)), "--threads", "2").seconds for steps in STEPS)
    ours = (STEPS[1] - STEPS[0]) * 2**UNITS * BYTES_PER_STATE / (many - few)
    print(
        f"\nOn two threads the sparse product of {2**UNITS:,} states moves {ours / 1e9:.1f} GB/s,",
        f"and a plain read of memory {BYTES_READ / reading / 1e9:.1f} GB/s.",
    )
