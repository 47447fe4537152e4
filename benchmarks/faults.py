"""Runs the fault harness at length, and times the recovery from each fault. Needs root.

python -m benchmarks.faults [--external | --hosts] [--ecgs 5000] [--faults 50] [--seed 1]
"""

import argparse
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support import chaos, hosts

RESUME_S = 30

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--external", action="store_true", help="PostgreSQL, Redis and two worker services")
    parser.add_argument("--hosts", action="store_true", help="three hosts, a standby, Redis and S3")
    for name, default in (("ecgs", 5000), ("faults", 50), ("seed", 1)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--only", default="", help="a pattern for the names of the faults")
    parser.add_argument("--lasting-s", type=float, help="how long each fault lasts; else a few seconds")
    began, options = time.monotonic(), vars(parser.parse_args())
    with TemporaryDirectory() as folder:
        if options.pop("hosts"):
            del options["external"]
            report = hosts.run(Path(folder), **options, progress=partial(print, flush=True))
            print(*(f"{name:<28}{count} times" for name, count in sorted(report.faults.items())), sep="\n")
        else:
            report = chaos.run(Path(folder), **options)
    print(f"Nothing was lost or doubled in {time.monotonic() - began:.0f} s.")
    for name, value in vars(report).items():
        if isinstance(value, int):
            print(f"{name:<28}{value}")
    for name, seconds in sorted(report.resumed_s.items()):
        worst = f"resumed within {max(seconds):.1f} s, caught up within {max(report.caught_up_s[name]):.1f} s"
        print(f"{name:<28}{len(seconds)} times, {worst}")
    if max(map(max, report.resumed_s.values()), default=0) > RESUME_S:
        raise SystemExit(f"resuming took over {RESUME_S} s")
