"""Seeded small systems of the kinds that an engineer writes down in an afternoon, each with one report."""

import random

REPORTS = (
    "unavailability(line)",
    "importance(line)",
    "mean_unavailability(line, 10 years)",
    "failures(line, 10 years)",
    "unreliability(line, 1 year)",
    "mttf(line)",
)


def settings(stream: random.Random, wears: bool, repair_kind: str, is_tested: bool) -> str:
    life, repair = round(10 ** stream.uniform(3, 6)), round(10 ** stream.uniform(0.3, 2))
    lives = (f"exponential(mean: {life} h)", f"weibull(scale: {life} h, shape: {stream.uniform(0.8, 3):.1f})")
    repairs = {
        "exponential": f"exponential(mean: {repair} h)",
        "lognormal": f"lognormal(mean: {repair} h, sd: {repair / 2} h)",
        "fixed": f"{repair} h",
    }
    found = [f"life: {lives[wears and stream.random() < 0.6]}", f"repair: {repairs[repair_kind]}"]
    if is_tested and stream.random() < 0.6:
        found.append(f"test_every: {max(hours for hours in (168, 730, 4380) if hours < life / 4)} h")
    return "; ".join(found)


def model(seed: int) -> str:
    """A series of single parts and redundant groups, with 3 to 12 parts in all."""
    stream = random.Random(seed)
    wears, is_tested, has_shocks, has_crew = (stream.random() < chance for chance in (0.5, 0.25, 0.25, 0.3))
    repair_kind = stream.choice(("exponential", "exponential", "lognormal", "fixed"))
    lines: list[str] = []
    stages: list[str] = []
    parts, wanted = 0, stream.randint(3, 12)
    while parts < wanted:
        size = min(wanted - parts, stream.choice((1, 2, 2, 3, 4)))
        names = ", ".join(f"unit{parts + offset}" for offset in range(size))
        lines.append(f"component {names} {{ {settings(stream, wears, repair_kind, is_tested)} }}")
        groups = (f"parallel({names})", f"standby({names}, need: {size - 1})", f"at_least({size - 1}, {names})")
        stages.append(names if size == 1 else stream.choice(groups))
        if has_shocks and size > 1:
            lines.append(f"common_cause shocks{parts} {{ members: {names}; rate: 1e-6 /h }}")
        parts += size
    crews = f" {{ crews: {stream.randint(1, 2)} }}" if has_crew else ""
    return "\n".join([*lines, f"system line = series({', '.join(stages)}){crews}", f"report {REPORTS[seed % 6]}"])
