"""The `cobatt` command.

`app` gathers the commands, each of which has a module of its name. `run` and `demo` start a store
(`store`) and the services as child processes (`children`, `supervisor`); `serve` runs one service.
"""

import os
import sys


def main() -> None:
    # The problems are small, so a BLAS thread pool in each process only competes for the cores.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")

    from cobatt.errors import InputError, PlanningError
    from cobatt_services.cli.app import app

    try:
        app(prog_name="cobatt")
    except (InputError, PlanningError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
