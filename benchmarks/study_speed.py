"""Time and memory of a four-week pooled `live` study, run as a user would run it."""

import json
import resource
import subprocess
import sys
import time

from street import HOMES, street_parser


def main() -> None:
    arguments = street_parser(__doc__).parse_args()
    command = [sys.executable, "-m", "cobatt_services", "study", arguments.file, "--homes", ",".join(HOMES)]
    command += ["--start", str(arguments.start), "--days", "28", "--scheme", "joint", "--control", "live"]
    started = time.perf_counter()
    (result,) = json.loads(subprocess.check_output([*command, "--json"]))["results"]
    seconds = time.perf_counter() - started
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    print(f"{seconds:.1f} s (target 30), {usage.ru_utime + usage.ru_stime:.1f} s of CPU")
    print(f"{megabytes:.0f} MB at most (target 1000); community bill {result['community_bill']:.2f}")
    sys.exit(0 if seconds < 30 and megabytes < 1000 else 1)


if __name__ == "__main__":
    main()
