"""Does a part take longer, or the service more memory, once 10,000 parts are on record?

Real fans are balanced on the in-memory rig before and after the ledger is filled with copies of their records. For
the time, a second stand with a short ledger balances the same fans in turn, so that the computer's load cancels.
"""

import argparse
import gc
import os
import statistics
import sys
import tempfile
import threading
import time
import tracemalloc
from contextlib import closing
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from heavyspot.config.setup import load_setup
from heavyspot.procedure.requests import Residual, Verdict
from heavyspot.records.export import write_csv, write_json
from heavyspot.records.ledger.ledger import Ledger
from heavyspot.records.ledger.reader import LedgerReader, Selection
from heavyspot_hil.bench import Bench
from heavyspot_hil.example import find_example

WARM_UP = 10
MOST_RATIO = 1.15


def open_bench(data: Path) -> Bench:
    """With raw runs, and a quota so small that every part prunes some."""
    example = find_example("fan-line")
    setup = load_setup(example.stand_file)
    stand = setup.stand.model_copy(update={"raw_runs": "raw", "raw_runs_quota_mb": 0.2})
    return Bench(example.build_rig(1, None), replace(setup, stand=stand), data)


def balance_s(bench: Bench, fan: int) -> float:
    bench.rig.load_part(fan)
    start_s = time.perf_counter()
    record = bench.balance_loaded(f"fan-{fan}")
    assert record["verdict"] != "aborted", record["reason"]
    return time.perf_counter() - start_s


def fill(ledger: Ledger, total: int) -> None:
    """Stores the real parts again under new serials, write for write."""
    originals = [
        (ledger.record(part), ledger.stretches(part)[0].answers, ledger.outset(part))
        for part in range(1, ledger.last_part() + 1)
    ]
    recipe = ledger.recipe_of(1)
    for number in range(ledger.last_part(), total):
        record, answers, outset = originals[number % len(originals)]
        part = ledger.begin_part(f"copy-{number}", recipe, outset=outset)
        for action in record["actions"]:
            detail = {key: value for key, value in action.items() if key not in ("kind", "confirmed")}
            ledger.confirm(ledger.intend(part, action["kind"], detail), {})
        # A record shows a run-down as any number of readings, so they do not pair off with the answers.
        for index, answer in enumerate(answers):
            ledger.add_reading(part, 1 + index * record["spins"] // len(answers), answer)
        ledger.store_coefficients(part, outset.known)
        residuals = [Residual(**residual) for residual in record["residuals"]]
        report = {key: record[key] for key in ("unbalance", "grade")}
        verdict = Verdict(record["verdict"] == "pass", record["reason"], residuals, report)
        ledger.finish_part(part, record["verdict"], verdict)


def footprint() -> dict[str, float]:
    gc.collect()
    return {
        "resident MB": int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6,
        "Python blocks": sys.getallocatedblocks(),
        "open files": len(list(Path("/proc/self/fd").iterdir())),
        "threads": threading.active_count(),
    }


def export_peak_kb(database: Path, last: int) -> float:
    with closing(LedgerReader(database)) as reader, Path(os.devnull).open("w") as nowhere:
        tracemalloc.start()
        write_json(reader.records(Selection(last=last)), nowhere)
        write_csv(reader.summaries(Selection(last=last)), nowhere, reader.most_planes())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return peak / 1e3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stored", type=int, default=10_000)
    parser.add_argument("--parts", type=int, default=30, help="real parts on each stand, before and after")
    parser.add_argument("--folder", default="/dev/shm", help="on a disk, the filling waits for every write")
    arguments = parser.parse_args()
    with (
        tempfile.TemporaryDirectory(dir=arguments.folder) as data,
        closing(open_bench(Path(data, "long"))) as long,
        closing(open_bench(Path(data, "short"))) as short,
    ):

        def time_ratio(first: int, count: int) -> float:
            fans = range(first, first + count)
            return statistics.median(balance_s(long, fan) / balance_s(short, fan) for fan in fans)

        time_ratio(1, WARM_UP)
        before = {"time, long / short": time_ratio(1 + WARM_UP, arguments.parts), **footprint()}
        fill(long.ledger, arguments.stored)
        filled = footprint()
        after = {"time, long / short": time_ratio(1 + WARM_UP + arguments.parts, arguments.parts), **footprint()}
        database = long.ledger.path
        print(f"{long.ledger.last_part()} parts on record, {database.stat().st_size / 1e6:.0f} MB")
        for name in before:
            print(f"{name:>20}: {before[name]:9.6g}, then {after[name]:9.6g}: {after[name] / before[name]:.3f}x")
        growth = (after["Python blocks"] - filled["Python blocks"]) / (2 * arguments.parts)
        print(f"Python blocks gained with each real part: {growth:.1f}")
        few, every = (export_peak_kb(database, arguments.stored // share) for share in (10, 1))
        print(f"Peak memory of an export: {few:.0f} kB for a tenth of the parts, {every:.0f} kB for all")
    if grown := [name for name in before if after[name] > MOST_RATIO * before[name]]:
        sys.exit(f"Not flat: {', '.join(grown)}")


if __name__ == "__main__":
    main()
