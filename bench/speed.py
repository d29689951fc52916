"""Print each method's speed as a ratio to its peers, or compare with a saved run.

python bench/speed.py --save before.json
python bench/speed.py --against before.json     # exits with 1 on a regression
"""

import argparse
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path


def run(pattern, threads, passes):
    """Return {case: {contender: seconds}}, each the best of several passes."""
    from cases import CASES

    test = Path(__file__).with_name("test_speed.py")
    chosen = [
        f"{test}::test_speed[{index}]"
        for index, name in enumerate(CASES)
        if re.search(pattern, name)
    ]
    if not chosen:
        sys.exit(f"No case matches {pattern!r}.")
    limits = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], str(threads))
    results = {}
    for _ in range(passes):
        with tempfile.TemporaryDirectory() as folder:
            saved = Path(folder, "run.json")
            options = ["-q", "--benchmark-quiet", f"--benchmark-json={saved}"]
            command = [sys.executable, "-m", "pytest", *options, *chosen]
            subprocess.run(command, env=os.environ | limits, check=True, stdout=sys.stderr)
            for entry in json.loads(saved.read_text())["benchmarks"]:
                best = results.setdefault(entry["params"]["case"], {})
                for name, seconds in {
                    "erpfast": entry["stats"]["min"],
                    **entry["extra_info"],
                }.items():
                    best[name] = min(seconds, best.get(name, seconds))
    return results


def ratios(times):
    return {name: t / times["erpfast"] for name, t in times.items() if name != "erpfast"}


def print_table(results):
    print("| Case | erpfast, ms | Each peer's time over ours |\n|---|--:|---|")
    for case, times in results.items():
        listed = ", ".join(f"{name} {ratio:.3g}" for name, ratio in ratios(times).items())
        print(f"| {case} | {times['erpfast'] * 1e3:.4g} | {listed} |")


def regressions(results, saved, tolerance):
    """Ratios to peers are compared, not times, so that a slower machine is no regression."""
    for case in results.keys() & saved.keys():
        now, before = ratios(results[case]), ratios(saved[case])
        change = statistics.median(now[peer] / before[peer] for peer in now.keys() & before.keys())
        if change < 1 - tolerance:
            yield f"REGRESSION: {case} runs at {change:.0%} of its saved speed"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("-k", default="", metavar="REGEX", help="only the cases that match")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--passes", type=int, default=2, help="the best of this many is kept")
    parser.add_argument("--save", type=Path, metavar="FILE")
    parser.add_argument("--against", type=Path, metavar="FILE")
    parser.add_argument("--tolerance", type=float, default=0.25, help="the slowdown to let pass")
    arguments = parser.parse_args()
    saved = json.loads(arguments.against.read_text()) if arguments.against else None
    results = run(arguments.k, arguments.threads, arguments.passes)
    print_table(results)
    if arguments.save:
        arguments.save.write_text(json.dumps(results, indent=1))
    if saved is None:
        return 0
    if not results.keys() & saved.keys():
        sys.exit(f"{arguments.against} has none of these cases.")
    found = sorted(regressions(results, saved, arguments.tolerance))
    print("\n" + "\n".join(found or ["No regression."]))
    return int(bool(found))


if __name__ == "__main__":
    sys.exit(main())
