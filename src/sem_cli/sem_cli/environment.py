"""`sem env`."""

import json
import shlex
from argparse import Namespace

from sem_planner_ros import interfaces


def env(args: Namespace) -> None:
    """Print lines for `eval "$(sem env)"`."""
    variables = interfaces.environment()
    exports = (f"export {name}={shlex.quote(value)}" for name, value in variables.items())
    print(json.dumps(variables) if args.json else "\n".join(exports))
