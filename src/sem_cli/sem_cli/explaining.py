"""`sem explain`."""

import json
from argparse import Namespace

from sem_cli import inputs
from sem_core.errors import InputError
from sem_core.models.bundle import SkillEntry
from sem_core.models.versions import load_models
from sem_core.pddl.writing import domain_text
from sem_core.rules.words import gaps, skill_words


def explain(args: Namespace) -> None:
    """Print each skill's rules, costs and evidence, or the rules as a PDDL domain."""
    world = inputs.world(args)
    manifest = load_models(world, args.models).manifest
    manifest.check_fits(world)
    if args.pddl:
        if not (rules := {name: e.rules for name, e in manifest.skills.items() if e.rules}):
            raise InputError("these models are networks alone, and have no rules to write as PDDL")
        unruled = (name for name in manifest.skills if name not in rules)
        text = "".join(f"; {name} has no rules\n" for name in unruled) + domain_text(world, rules)
        print(json.dumps({"domain": text}) if args.json else text)
        return
    said = {name: _lines(name, entry) for name, entry in manifest.skills.items()}
    verdict = [manifest.verdict.text] if manifest.verdict else []
    text = "\n\n".join([*map("\n".join, said.values()), *verdict])
    print(json.dumps({"skills": said}) if args.json else text)


def _lines(skill: str, entry: SkillEntry) -> list[str]:
    parameters, scores = [spec.name for spec in entry.parameters], entry.held_out
    lines = [f"{skill}({', '.join(parameters)}): no rules, but a network"]
    if entry.rules:
        lines = skill_words(skill, parameters, entry.rules)
        lines += [
            f"  {gap}" for gap in [gaps(skill, entry.rules)] if gap and not entry.rules.failures
        ]
    if entry.has_network:
        lines.append(f"  its network learned from {entry.transitions} transitions")
        if "transition_accuracy" in scores:
            lines[-1] += f", and got {scores['transition_accuracy']:.0%} of those held out right"
        if "median_cost_error" in scores:
            lines[-1] += f"; its costs are usually within {scores['median_cost_error']:.0%}"
    return lines
