"""Says whether a round's models are fit to plan with, and how learning should go on."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from sem_core.learning.config import Until
from sem_core.models.bundle import Manifest

Record = Mapping[str, Any]
# With no plans to go by, this share of the held-out transitions and changes must be right.
_FIT_SHARE, _SETTLED_SHARE = 0.85, 0.97
_SETTLED_SURPRISES = 0.05
_GROWTH, _FEWEST_PROBES, _MOST_PROBES = 3, 400, 20_000


def check_summary(episodes: Sequence[Record]) -> dict[str, Any]:
    """Count a round's solved problems, and each skill's steps and surprises."""
    steps = [step for episode in episodes for step in episode["steps"]]
    return {
        "problems": len(episodes),
        "solved": sum(episode["success"] for episode in episodes),
        "unsolved": dict(Counter(e["task"] for e in episodes if not e["success"])),
        "steps": dict(Counter(skill for skill, *_ in steps)),
        "surprises": dict(Counter(skill for skill, *_, surprise in steps if surprise)),
    }


def verdict(record: Record, until: Until) -> dict[str, Any]:
    """Return whether the models are `fit`, the `weak` skills, the weakest first, and a sentence."""
    shares = {skill: _right_share(scores) for skill, scores in record["held_out"].items()}
    check, scarce = record.get("check"), list(record["too_little_data"])
    by_weakness = sorted(shares, key=lambda skill: -_weakness(record, skill))
    if check:
        fit = check["solved"] >= until.success * check["problems"]
        weak = [] if fit else [s for s in by_weakness if _weakness(record, s) > 1 - _FIT_SHARE]
        grounds = f"{check['solved']} of {check['problems']} new problems were solved"
    else:
        excused = [*scarce, *(ruled := record.get("ruled", ()))]
        weak = scarce + [s for s in by_weakness if shares[s] < _FIT_SHARE and s not in excused]
        fit, grounds = not weak, "this is judged by held-out transitions alone, not by plans"
        if fit and len(ruled) == len(shares):
            grounds = "their rules explain the executions, and allow only what those support"
    text = f"The models are {'' if fit else 'not '}fit to plan with: {grounds}."
    for skill in weak:
        text += f" {skill} is weak: {_weak_because(record, skill)}."
    if not (fit or weak):
        tasks = ", ".join(record["check"]["unsolved"])
        text += f" No skill stands out; the skills may not suffice for {tasks}."
    return {"fit": bool(fit), "weak": weak, "text": text}


def ruled_by_a_log(manifest: Manifest, simulated: bool) -> list[str]:
    """Return the skills that need no more evidence, since they allow only what a log supports."""
    rules = ((name, entry.rules) for name, entry in manifest.skills.items())
    return [
        n for n, own in rules if own and own.complete and (own.against_simulator or not simulated)
    ]


def _right_share(scores: Record) -> float:
    """The lower of the shares of transitions and of real changes that were predicted right."""
    if scores and "real_changes" not in scores:
        return float(scores["zone_accuracy"])
    real = scores.get("real_changes", 0)
    return min(scores["transition_accuracy"], scores["right_changes"] / real) if real else 0.0


def _weakness(record: Record, skill: str) -> float:
    check = record.get("check") or {"steps": {}, "surprises": {}}
    surprises = check["surprises"].get(skill, 0) / (check["steps"].get(skill, 0) + 2)
    return float(2 * surprises + 1 - _right_share(record["held_out"].get(skill, {})))


def _weak_because(record: Record, skill: str) -> str:
    scores, check = record["held_out"].get(skill, {}), record.get("check") or {"surprises": {}}
    if skill in record["too_little_data"]:
        return f"it has been seen to work only {record['too_little_data'][skill]} times"
    if not scores.get("real_changes"):
        return "it changed nothing in any held-out transition"
    text = (
        f"its model got {scores['transition_accuracy']:.0%} of held-out transitions right, and "
        f"{scores['right_changes']:.0f} of {scores['real_changes']:.0f} real changes"
    )
    if count := check["surprises"].get(skill):
        text += f", and {count} of its {check['steps'][skill]} planned steps went otherwise"
    return text


def is_settled(history: Sequence[Record]) -> bool:
    """Return whether the models are fit, and either seldom wrong or fit for the second time."""
    stage = _since_last_join(history)
    if not stage[-1].get("verdict", {}).get("fit"):
        return False
    last, check = stage[-1], stage[-1].get("check")
    judged = (own for name, own in last["held_out"].items() if name not in last.get("ruled", ()))
    seldom = all(_right_share(scores) >= _SETTLED_SHARE for scores in judged)
    if check:
        seldom &= sum(check["surprises"].values()) <= _SETTLED_SURPRISES * check["problems"]
    return seldom or any(r.get("verdict", {}).get("fit") for r in stage[-2:-1])


def probe_weights(record: Record, skills: Sequence[str]) -> list[float]:
    """Return each skill's share of the next round's probes."""
    return [0.3 + _weakness(record, skill) for skill in skills]


def probe_count(history: Sequence[Record], until: Until, given: int | None) -> int | None:
    """Return how many transitions the next round should probe for, or None if time is up.

    The data grows by a fixed factor, for as long as the last round's pace says that this fits.
    """
    last, stored = history[-1], sum(history[-1]["transitions"].values())
    wanted = min(max(_GROWTH * stored, _FEWEST_PROBES), _MOST_PROBES) if given is None else given
    if not (seconds := last.get("seconds")):
        return wanted
    spent = sum(sum(r.get("seconds", {}).values()) for r in _since_last_join(history))
    left = 60 * until.minutes - spent - 1.25 * (seconds["train"] + seconds["check"])
    if given is not None:
        return given if left > 0 else None
    pace = last["collected"] / max(seconds["collect"], 1e-3)
    affordable = int(pace * min(left, 20 * until.minutes)) if pace else wanted * (left > 0)
    return min(wanted, affordable) if affordable >= min(wanted, stored / 10) else None


def _since_last_join(history: Sequence[Record]) -> Sequence[Record]:
    return history[max((i for i, r in enumerate(history) if r["joined"]), default=0) :]
