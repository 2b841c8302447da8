"""All the marginals of the public networks that pgmpy ships, with loading, against pyAgrum and pgmpy."""

import gzip
import importlib.util
import multiprocessing
from functools import partial
from pathlib import Path

from harness import Bench, agree, best_of, compare

NETWORKS = ["andes", "pigs", "water", "munin"]
Marginals = dict[tuple[str, str], float]


def by_pyagrum(path: Path) -> Marginals:
    import pyagrum

    network = pyagrum.loadBN(str(path))
    inference = pyagrum.LazyPropagation(network)
    inference.makeInference()
    pairs = (
        (name, zip(network.variable(name).labels(), inference.posterior(name).tolist())) for name in network.names()
    )
    return {(name, outcome): value for name, own in pairs for outcome, value in own}


def by_pgmpy(path: Path) -> Marginals:
    from pgmpy.inference import VariableElimination
    from pgmpy.readwrite import BIFReader

    network = BIFReader(str(path), n_jobs=1).get_model()
    inference = VariableElimination(network)
    tables = ((name, inference.query([name], show_progress=False)) for name in network.nodes())
    return {
        (name, outcome): value
        for name, table in tables
        for outcome, value in zip(table.state_names[name], table.values)
    }


def run(bench: Bench) -> None:
    package = importlib.util.find_spec("pgmpy")
    assert package is not None and package.origin is not None
    for name in NETWORKS:
        packed = Path(package.origin).parent / "utils" / "example_models" / f"{name}.bif.gz"
        source = bench.write(f"{name}.bif", gzip.decompress(packed.read_bytes()).decode())
        peers = {}
        for peer, solve in [("pyAgrum", by_pyagrum), ("pgmpy", by_pgmpy)]:
            # In a process of its own, since a peer may fail on a network or run out of time.
            with multiprocessing.Pool(1) as process:
                try:
                    process.apply_async(solve, [source]).get(timeout=60)
                    peers[peer] = process.apply(best_of, [partial(solve, source)])
                except Exception as failure:  # noqa: BLE001
                    print(f"({peer} does not solve {name}: {type(failure).__name__})")
        if not peers:
            raise SystemExit(f"no peer solves {name}")
        peer = min(peers, key=lambda peer: peers[peer][0])
        (seconds, marginals), ours = peers[peer], bench.run(bench.imported(source))
        rows = ours.reports[0]["rows"]
        assert len(rows) == len(marginals)
        for row in rows:
            agree(row["node"], row["probability"], marginals[row["node"], row["outcome"]], 1e-5, 1e-6)
        importing, _ = best_of(partial(bench.output, "import", source))
        compare(f"All marginals of `{name}`, from BIF", peer, seconds, importing + ours.seconds)
