"""Learning that goes on until plans work, in worlds that nothing was tuned for."""

import numpy as np
import pytest

from sem_core import Query, load_planner
from sem_core.execution.trials import EpisodeJob, Setup, episode_summary
from sem_core.learning import probing
from sem_core.learning.config import Config, Until, load_config
from sem_core.learning.loop import Learner
from sem_core.learning.verdict import probe_count, verdict
from sem_core.models.versions import load_models
from sem_core.search.settings import Settings
from sem_core.workers import InlineWorkers

# The clock must not decide when these runs end.
UNHURRIED = {"minutes": 1000}


def learn(world, folder, **settings):
    config = load_config(None, world).model_dump(exclude_unset=True) | settings
    return Learner(Config.model_validate(config), folder, world, InlineWorkers()).run()


def episodes(world, folder, count):
    setup = Setup(world, load_models(world, folder), settings=Settings(timeout=600))
    return [episode_summary(EpisodeJob(setup, world.tasks()[0], 25_000 + i)) for i in range(count)]


@pytest.mark.long
def test_learning_goes_on_until_plans_work_and_then_has_nothing_left_to_do(unseen, tmp_path):
    world = unseen.Parcels("broken")
    # Rules would explain this world in the first round, and leave nothing to go on for.
    training = {"max_steps": 200, "hidden": 32, "rules": False}
    brief = {"until": UNHURRIED | {"problems": 2}, "training": training}
    rounds = learn(world, tmp_path, **brief)
    assert (rounds[0]["verdict"]["fit"], rounds[-1]["verdict"]["fit"]) == (False, True)
    assert "not fit to plan with" in rounds[0]["verdict"]["text"]
    assert rounds[0]["verdict"]["weak"]
    query = Query("toss", world.start(None, 0).repeated(6), np.arange(6.0)[:, None])
    (toss,) = load_planner(world, tmp_path).model.predict([query])
    assert toss.chance.mean() == pytest.approx(0.7, abs=0.1)
    assert (toss.values[0, 0, 0], toss.other.values[0, 0, 0]) == (1, 3)
    assert learn(world, tmp_path, **brief) == rounds


def test_a_number_of_rounds_is_probed_checked_and_judged_like_any_other_run(
    unseen, tmp_path, monkeypatch
):
    # Untrained models search to the limit.
    monkeypatch.setattr(probing, "_CHECK_SEARCH", Settings(max_expansions=50, timeout=600))
    brief = {"until": {"problems": 1}, "training": {"max_steps": 1}, "collection": {"states": 0}}
    first, last = learn(world := unseen.Blocks(), tmp_path, rounds=2, **brief)
    assert (first["check"]["problems"], last["check"]["problems"]) == (1, 1)
    assert last["collected"] >= 300
    assert not last["verdict"]["fit"]
    assert load_models(world, tmp_path).manifest.unfit == last["verdict"]["text"]


@pytest.mark.long
def test_two_rounds_put_three_discs_in_exact_places(unseen, tmp_path):
    learn(world := unseen.Discs(), tmp_path, rounds=2)
    assert all(e["success"] for e in episodes(world, tmp_path, 10))


def record(**changes):
    scores = {"zone_accuracy": 0.98, "transition_accuracy": 0.9, "real_changes": 15}
    held_out = {"stack": scores | {"right_changes": 5}, "put": scores | {"right_changes": 15}}
    plain = {
        "held_out": held_out,
        "too_little_data": {},
        "joined": [],
        "transitions": {"put": 1000},
    }
    return plain | changes


def test_a_model_that_misses_real_changes_is_called_weak_however_many_objects_it_gets_right():
    found = verdict(record(), Until())
    assert (found["fit"], found["weak"]) == (False, ["stack"])
    assert "5 of 15 real changes" in found["text"]


@pytest.mark.parametrize(("minutes", "count"), [(60, 3000), (2, 300), (1, None)])
def test_the_data_grows_as_far_as_the_time_allows(minutes, count):
    history = [record(collected=200, seconds={"collect": 20, "train": 30, "check": 10})]
    left = probe_count(history, Until(minutes=minutes), None)
    assert left == (count and pytest.approx(count, abs=200))


@pytest.mark.long
def test_blocksworld_learned_with_five_blocks_is_solved_with_ten(unseen, tmp_path):
    learn(unseen.Blocks(), tmp_path, until=UNHURRIED)
    assert sum(e["success"] for e in episodes(unseen.Blocks([10]), tmp_path, 20)) >= 18


@pytest.mark.long
@pytest.mark.parametrize(
    ("world", "best"), [(["shelf"], 6 / 0.7), (["shelf", ["toss"]], 6 / 0.7), (["broken"], 18)]
)
def test_parcels_arrive_at_nearly_the_least_expected_cost(unseen, tmp_path, world, best):
    learn(world := unseen.Parcels(*world), tmp_path, until=UNHURRIED)
    found = episodes(world, tmp_path, 60)
    assert np.mean([e["success"] for e in found]) >= 0.95
    assert np.mean([e["cost"] for e in found]) <= 1.15 * best


@pytest.mark.long
def test_discs_take_few_more_moves_than_they_need(unseen, tmp_path):
    learn(world := unseen.Discs(), tmp_path, until=UNHURRIED)
    found = episodes(world, tmp_path, 20)
    assert all(e["success"] for e in found)
    needed = sum(world.moves_needed(world.start(None, e["seed"])) for e in found)
    assert sum(len(e["steps"]) for e in found) <= 1.3 * needed
