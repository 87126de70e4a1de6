"""The commands and their options."""

import argparse
from typing import Any, NoReturn


class UsageError(Exception):
    """The command line is wrong."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see `{self.prog} --help`)")


def _whole(text: str, least: int = 0) -> int:
    if not (text.strip().isdecimal() and least <= int(text) < 2**32):
        raise argparse.ArgumentTypeError(f"expected a whole number from {least}, not {text!r}")
    return int(text)


def _count(text: str) -> int:
    return _whole(text, 1)


def _seeds(text: str) -> range:
    first, colon, end = text.partition(":")
    if not (colon and 0 < len(seeds := range(_whole(first), _whole(end))) <= 100_000):
        raise argparse.ArgumentTypeError(f"expected A:B with A below B, such as 0:30, not {text!r}")
    return seeds


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number such as 0.04, not {text!r}") from None


def _names(text: str) -> list[str]:
    if not (names := [name.strip() for name in text.split(",") if name.strip()]):
        raise argparse.ArgumentTypeError("name at least one")
    return names


def _flag(help_: str) -> dict[str, Any]:
    return {"action": "store_true", "help": help_}


def _value(metavar: str, help_: str, type_: Any = str, default: object = None) -> dict[str, Any]:
    shown = "" if default in (None, "") else f" (default: {default})"
    return {"metavar": metavar, "help": help_ + shown, "type": type_, "default": default}


_OPTIONS = {
    "world": _value("NAME|FILE", "an installed world, or a PDDL domain (default: tabletop)"),
    "problem": _value("FILE", "a PDDL problem, which has the scene and the goal"),
    "pddl": _flag("print the discrete part as a PDDL domain"),
    "amlgym": _value("PYTHON", "an interpreter that has AMLGym, for the part amlgym"),
    "meshes": _value("DIR", "a folder of meshes with a catalogue.yaml, for the part objects"),
    "task": _value("NAME|FILE", "a task's name, or a task file (default: B, or the world's first)"),
    "layout": _value(
        "NAME",
        "grid (the default), messy, huddle, tower or stacks; groceries, scraps, cartons or kit",
    ),
    "obstacles": _value("N", "obstacles in a generated scene", _whole),
    "true-workcell": _value("FILE", "physics follows this file, unknown to the planner"),
    "camera": _flag("observe through rendered RGB-D frames and the detector"),
    "wrist-camera": _flag("the same with a camera on the hand, alone or beside that one"),
    "camera-pose": _value("FILE", "a camera's calibration, to say what it covers"),
    "adapt": _flag("run in order, each episode using what the earlier ones observed"),
    "image": _value("FILE", "draw it"),
    "color": _value("PNG", "the colour image") | {"required": True},
    "depth": _value("PNG", "depth, aligned to it, in millimetres") | {"required": True},
    "intrinsics": _value("FX,FY,CX,CY", "the colour camera's, in pixels") | {"required": True},
    "colors": _value("FILE", "the blocks' colours (default: six common ones)"),
    "teach": _value("COLOR=U:V,...", "a pixel of each colour; writes the --colors file"),
    "objects": _value("FILE", "catalogue of your everyday objects"),
    "teach-objects": _value("LABEL=U:V,...", "a pixel of each object; adds it to --objects"),
    "depth-scale": _value("METRES", "of one unit of depth (default: 0.001)", _number),
    "driver": _value("NAME", "realsense or kinect (default: calibrate a twin)", default=""),
    "camera-topics": _value("color=T,depth=T,info=T", "another driver's topics", default=""),
    "yes": _flag("the cube is in place and the cell is clear; do not ask"),
    "port": _value("N", "port of the page", _count, 8080),
    "host": _value("ADDRESS", "where to listen", default="127.0.0.1"),
    "view": _flag("also show it in a browser, as `sem view` does"),
    "forget": _flag("reset it; the recorded transitions stay"),
    "seed": _value("N", "seed of the scene and of the search", _whole, 0),
    "seeds": _value("A:B", "seeds A to B-1", _seeds, "0:30"),
    "scene": _value("FILE", "scene file, instead of a generated scene"),
    "blocks": _value("COLOR=N,...", "blocks of a generated scene (default: red=3,green=3)"),
    "size": _value("METRES", "their edge length (default: 0.04, or mixed when messy)", _number),
    "workcell": _value("FILE", "workcell file, `kitchen` or `random:SEED` (default: the paper's)"),
    "models": _value("DIR", "model or run folder (default: the shipped models)"),
    "skills": _value("NAME,...", "allowed skills (default: all that have a model)", _names),
    "preset": _value("NAME", "search: default, paper, bounded or random", default="default"),
    "timeout": _value("S", "time limit of each search", _number),
    "anytime": _flag("keep improving the plan until the time limit"),
    "epsilon": _value("X", "weight of the heuristic", _number),
    "max-depth": _value("N", "most steps in a plan (default: follows the task)", _count),
    "max-expansions": _value("N", "most expansions in a search", _count),
    "max-memory": _value("MB", "most memory for a search's nodes (default: 2048)", _count),
    "learned-preconditions": _flag("plan with the models' preconditions, not the written ones"),
    "with-simulator": _flag("plan with physics in place of the models; very slow"),
    "open-loop": _flag("plan once and never replan, as the paper does"),
    "plan": _value("FILE", "start with the steps that `sem plan --json` printed"),
    "preview": _flag("only plan, and show the plan in RViz"),
    "new-scene": _flag("first reset the twin to the scene that the options describe"),
    "faults": _value("NAME=X,...", "faults to inject, such as noise=0.003,drop=1", default=""),
    "gif": _value("FILE", "draw the episode"),
    "backend": _value(
        "NAME", "mujoco, mujoco-pipe, mujoco-cartesian or isaacgym", default="mujoco"
    ),
    "workers": _value("N", "processes (default: one per core)", _count),
    "ray-address": _value("HOST:PORT", "use this Ray cluster instead of local processes"),
    "config": _value("FILE", "learning config, or a shipped one's name (default: the world's)"),
    "out": _value("DIR", "folder to write to; the same command resumes") | {"required": True},
    "from": _value("FILE", "also learn from this log: JSON Lines, or a bag; may be repeated")
    | {"action": "append", "dest": "logs", "default": []},
    "no-simulation": _flag("learn from logs and recorded executions alone"),
    "serve": _value("N", "go back, or forward, to this version", _count),
    "namespace": _value("NAME", "namespace of the graph", default=""),
    "time-scale": _value("X", "simulated seconds per second", _number),
    "replace": _flag("end a running goal, and take its place"),
    "queue": _flag("wait for the running goals to end"),
    "release": _flag("first open the hand, whatever it holds"),
    "executions": _value("N", "how many skills to run", _count) | {"required": True},
    "bag": _value("DIR", "record them in this new bag"),
    "goals": _value("N", "number of goals", _count, 200),
    "problems": _value("N", "seeded problems per case (default: depends on the part)", _count),
    "first-seed": _value(
        "N", "of the parts that draw their own scenes or send goals", _whole, 1000
    ),
    "tiny": _flag("the smallest size that exercises every part"),
}
_WORLD = "world scene blocks size layout obstacles workcell"
_SCENE = f"seed {_WORLD}"
_SEARCH = "task skills preset timeout anytime"
_LIMITS = "max-depth max-expansions max-memory"
_LOCAL = f"{_SEARCH} models epsilon {_LIMITS} learned-preconditions with-simulator"
_SEEING = "true-workcell camera wrist-camera objects"
_EXECUTE = f"open-loop faults backend {_SEEING}"
_WORKERS = "workers ray-address"
_COMMANDS = {
    "scene": (
        "sem_cli.local:scene",
        "print a scene as YAML",
        f"{_SCENE} problem image camera wrist-camera camera-pose",
    ),
    "plan": ("sem_cli.local:plan", "plan, in one process", f"{_SCENE} problem {_LOCAL}"),
    "run": (
        "sem_cli.local:run",
        "plan and execute in physics",
        f"{_SCENE} problem {_LOCAL} {_EXECUTE} plan gif",
    ),
    "eval": (
        "sem_cli.local:evaluate",
        "run many seeds, with a summary",
        f"seeds {_WORLD} {_LOCAL} {_EXECUTE} adapt {_WORKERS}",
    ),
    "learn": (
        "sem_cli.learning:learn",
        "learn effect models",
        f"world config out from no-simulation workcell backend {_WORKERS}",
    ),
    "models": ("sem_cli.learning:models", "list a run's model versions, or choose one", "serve"),
    "explain": (
        "sem_cli.explaining:explain",
        "say what each skill is believed to do, and on what evidence",
        "world workcell pddl",
    ),
    "check-models": (
        "sem_cli.learning:check_models",
        "judge stored models in simulation, and save them with their verdict",
        f"world workcell models config problems out backend {_WORKERS}",
    ),
    "experience": (
        "sem_cli.learning:experience",
        "list what executions have shown the models to get wrong",
        "world workcell forget",
    ),
    "detect": (
        "sem_cli.seeing:detect",
        "find the objects in one RGB-D frame",
        "color depth depth-scale intrinsics colors teach objects teach-objects image",
    ),
    "calibrate": (
        "sem_cli.calibrating:calibrate",
        "find the camera's pose in the base frame",
        "driver camera-topics wrist-camera depth-scale colors workcell size yes namespace seed "
        "models",
    ),
    "view": ("sem_cli.viewing:view", "show a running graph in a browser", "port host namespace"),
    "check-world": ("sem_cli.local:check", "say what is wrong with a world", "world"),
    "up": (
        "sem_cli.graph:up",
        "start the ROS graph",
        f"{_SCENE} models faults {_SEEING} namespace time-scale view port host",
    ),
    "goal": (
        "sem_cli.graph:goal",
        "send a goal to a running graph",
        f"{_SEARCH} {_SCENE} open-loop plan preview replace queue new-scene faults namespace",
    ),
    "explore": (
        "sem_cli.exploring:explore",
        "have a running graph's robot try what it would learn most from",
        "world executions skills task models seed bag namespace",
    ),
    "home": ("sem_cli.graph:home", "bring the arm home after a stop", "release namespace"),
    "pause": ("sem_cli.graph:hold", "hold the running goal after its present skill", "namespace"),
    "resume": ("sem_cli.graph:hold", "let a paused goal go on", "namespace"),
    "recover": (
        "sem_cli.graph:recover",
        "clear a reflex and activate the controllers",
        "namespace",
    ),
    "demo": (
        "sem_cli.graph:demo",
        "start a simulated graph, solve one goal, draw it, shut down",
        f"{_SEARCH} {_SCENE} models open-loop faults {_SEEING} time-scale gif",
    ),
    "soak": (
        "sem_bench.commands.soak:soak",
        "send many goals through one simulated graph",
        "goals task blocks models",
    ),
    "bench": (
        "sem_bench.commands.bench:bench",
        "run a benchmark",
        "problems timeout models faults first-seed amlgym meshes workcell",
    ),
    "reproduce": (
        "sem_bench.commands.reproduce:reproduce",
        "run the paper's experiments",
        f"out tiny {_WORKERS}",
    ),
    "sim-check": (
        "sem_bench.commands.bench:sim_check",
        "check a physics back end",
        "backend workcell",
    ),
    "env": (
        "sem_cli.environment:env",
        "build the ROS interfaces, and print the shell's variables",
        "",
    ),
}
GRAPH_PARTS = ("graph", "detector", "goals", "groceries", "stops", "faults", "intrusions")
BENCH_PARTS = (
    "search",
    "anytime",
    "ablation",
    "scale",
    "inference",
    "collection",
    *GRAPH_PARTS,
    "vision",
    "poles",
    "hidden",
    "shifted",
    "seen-objects",
    "meshes",
    "grocery-plans",
    "carton-plans",
    "objects",
    "cells",
    "confidence",
    "amlgym",
)


def parse(words: list[str]) -> argparse.Namespace:
    """A whole command line. The NAME:=VALUE words of `sem up` may stand among its options."""
    parser = _build_parser()
    args, rest = parser.parse_known_args(words)
    if args.command == "up" and not any(word.startswith("-") for word in rest):
        args.arguments = [*args.arguments, *rest]
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return args


def _build_parser() -> argparse.ArgumentParser:
    """The parser of `sem`."""
    parser = _Parser(prog="sem", description="Task planning with learned skill effect models.")
    chooser = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands = {}
    for name, (handler, help_, options) in _COMMANDS.items():
        commands[name] = command = chooser.add_parser(name, help=help_, description=help_)
        command.set_defaults(handler=handler)
        for option in options.split():
            spec = _OPTIONS[option]
            if (name, option) == ("goal", "task"):
                # A real arm must not start on a default.
                spec = spec | {"default": None, "required": True, "help": "a task's name or file"}
            if (name, option) == ("explore", "world"):
                spec = spec | {"required": True, "help": "the graph's world"}
            if (name, option) == ("explore", "task"):
                spec = spec | {"metavar": "FILE", "help": "a task file, whose limits are kept to"}
            if (name, option) == ("explore", "models"):
                spec = spec | {"help": "a run folder with what is known already"}
            if (name, option) == ("check-models", "out"):
                spec = spec | {"help": "a new folder for the models"}
            if (name, option) == ("check-models", "problems"):
                spec = spec | {"help": "how many new problems (default: as the config says)"}
            command.add_argument(f"--{option}", **spec)
        command.add_argument("--json", **_flag("print one JSON object"))
    commands["calibrate"].add_argument("--out", **_value("FILE", "to write", default="camera.yaml"))
    commands["demo"].set_defaults(gif="demo.gif")
    for name in ("models", "experience"):
        commands[name].add_argument("run", metavar="DIR", help="a run folder")
    about = "a model or run folder (default: the shipped models)"
    commands["explain"].add_argument("models", nargs="?", metavar="MODELS", help=about)
    commands["up"].add_argument("mode", nargs="?", default="sim", help="sim (default) or real")
    commands["up"].add_argument("arguments", nargs="*", metavar="NAME:=VALUE", help="as for launch")
    commands["bench"].add_argument("part", nargs="?", choices=BENCH_PARTS, default="search")
    commands["reproduce"].add_argument("experiments", nargs="*", help="which ones (default: all)")
    return parser
