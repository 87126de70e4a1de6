"""Parses the command line, and turns errors into messages and exit statuses.

Nothing heavy is imported until a command runs, so that `--help` answers at once.
"""

import importlib
import io
import json
import os
import sys
from collections.abc import Sequence

from sem_cli.parser import GRAPH_PARTS, UsageError, parse
from sem_cli.terminal import Terminal

_CANCELLED = 41
_NEEDS_ROS = ("graph", "exploring", "soak", "calibrating", "viewing")


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 1 no plan or task not achieved, 2 bad input, 130 interrupted."""
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with Terminal().attached():
        try:
            return _run(words)
        except KeyboardInterrupt:
            return _fail("interrupted", _CANCELLED, "--json" in words, 130)


def _run(words: list[str]) -> int:
    try:
        args = parse(words)
    except UsageError as error:
        return _fail(str(error), 10, "--json" in words, 2)

    # The matrices are small, and idle BLAS threads spin on the cores that the workers need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # MuJoCo loads its GL library at import, and only the process that draws should risk that.
    os.environ.setdefault("SEM_GL", os.environ.get("MUJOCO_GL", ""))
    os.environ["MUJOCO_GL"] = "disable"
    from sem_core.errors import InputError, SemError

    module, function = args.handler.split(":")
    try:
        if module.rpartition(".")[2] in _NEEDS_ROS or getattr(args, "part", "") in GRAPH_PARTS:
            importlib.import_module("sem_planner_ros.interfaces").activate()
        else:
            # These commands only simulate, so no plugin may reach a live node from them.
            os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "OFF"
        command = getattr(importlib.import_module(module), function)
        return int(command(args) or 0)
    except SemError as error:
        return _fail(str(error), error.code, args.json, 2 if isinstance(error, InputError) else 1)
    except ImportError as error:
        # A compiled module that is interrupted while it loads reports that in this way.
        if isinstance(error.__cause__ or error.__context__, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        raise
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def _fail(message: str, code: int, as_json: bool, status: int) -> int:
    print(f"error: {message}", file=sys.stderr)
    if as_json:
        print(json.dumps({"success": False, "error_code": code, "error_msg": message, "steps": []}))
    return status


if __name__ == "__main__":
    sys.exit(main())
