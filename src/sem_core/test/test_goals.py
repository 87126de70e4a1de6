"""Goals and scenes as data."""

import itertools
import json

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from sem_core import Configuration, Document, InputError, WorldFiles
from sem_core.task import holds

QUICK = settings(max_examples=150, derandomize=True, deadline=None, database=None)
ROOMS = ["hall", "Küche", "study"]


def task(lamps, *lines):
    text = "goal:\n" + "".join(f"  - {line}\n" for line in lines)
    return WorldFiles.of(lamps).parse_task(Document(text, "t.yaml"), "t")


@pytest.mark.parametrize(
    ("condition", "met", "unmet"),
    [
        ("{object: bot, room: küche}", {"room": "Küche"}, {"room": "hall"}),
        ("{object: bot, room: [hall, study]}", {"room": "study"}, {"room": "Küche"}),
        ("{type: lamp, lit: yes}", {"lit": (1, 1)}, {"lit": (1, 0)}),
        ("{object: [lamp1, LAMP2], lit: 0}", {"lit": (0, 0)}, {"lit": (0, 1)}),
        ("{object: bot, x: 0.3}", {"x": 0.315}, {"x": 0.325}),
        ("{object: bot, x: [0.2, 0.4]}", {"x": 0.4}, {"x": 0.41}),
        ("{object: bot, yaw: [3, -3]}", {"yaw": -3.1}, {"yaw": 2.9}),
        ("not: {type: lamp, lit: 1}", {"lit": (0, 0)}, {"lit": (0, 1)}),
        ("any: [{object: lamp1, lit: 1}, {object: lamp2, lit: 1}]", {"lit": (0, 1)}, {}),
    ],
)
def test_a_condition_means_what_it_says(lamps, condition, met, unmet):
    goal = task(lamps, condition)
    assert (holds(goal, lamps.at(**met)), holds(goal, lamps.at(**unmet))) == (True, False)


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("{object: lamp3, lit: 1}", "no object 'lamp3'; the objects are: bot, lamp1, lamp2"),
        ("{type: lamb, lit: 1}", "unknown type 'lamb'"),
        ("{object: lamp1, litt: 1}", "did you mean 'lit'"),
        ("{object: bot, lit: 1}", "bot has no lit"),
        ("{object: bot, room: attic}", "choose from: hall, Küche, study"),
        ("{object: lamp1, lit: 2}", "only goes from 0 to 1"),
        ("{object: lamp1, lit: 0.5}", "whole numbers"),
        ("{object: bot, x: [0.4, 0.2]}", "lower bound first"),
        ("{object: bot, x: '0,3'}", "decimal comma"),
        ("{object: bot, yaw: 90}", "turns from -3.14 to 3.14"),
        ("{object: bot, x: .nan}", "must be a number"),
        ("{object: bot}", "add a feature"),
        ("{lit: 1}", "`object` or `type`"),
        ("{object: bot, not: {room: hall}}", "must stand alone"),
        ("any: []", "expected conditions"),
        ("{object: lamp1, watts: 60}", "no skill changes it"),
        ("{type: lamp, lit: 0}", "never hold: `lit` of lamp2 is to be 1 and 0"),
        ("not: {object: lamp1, lit: [0, 1]}", "never hold"),
        ("{not: " * 7 + "{object: bot, x: 0}" + "}" * 7, "at most 6 deep"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_line(lamps, condition, message):
    with pytest.raises(InputError, match=rf"^t\.yaml:3: .*{message}"):
        task(lamps, "{object: lamp2, lit: 1}", condition).check(lamps.at())


def test_the_nearest_alternative_guides_the_search_and_is_described(lamps):
    goal = task(lamps, "any: [{type: lamp, lit: 1}, {object: bot, room: study}]")
    assert goal.unmet(lamps.at().repeated(1)).tolist() == [[True, False, False]]
    assert "`room` of bot is hall and should be study" in goal.describe_unmet(lamps.at())


def test_plans_aim_inside_a_range_and_outside_a_forbidden_one(lamps):
    inside, outside = (
        task(lamps, f"{word}: {{object: bot, x: [0.2, 0.4]}}") for word in ("all", "not")
    )
    for goal, x in ((inside, 0.399), (outside, 0.401)):
        assert (holds(goal, lamps.at(x=x)), holds(goal.with_margin(), lamps.at(x=x))) == (
            True,
            False,
        )


def test_a_vanished_object_is_named_to_a_task_in_python_too(lamps):
    with pytest.raises(InputError, match="no object 'lamp2'"):
        lamps.at(lit=[0]).index("lamp2")


TESTS = st.one_of(
    st.fixed_dictionaries({"object": st.just("bot"), "room": st.sampled_from(ROOMS)}),
    st.fixed_dictionaries(
        {"object": st.sampled_from(["lamp1", "lamp2"]), "lit": st.integers(0, 1)}
    ),
    st.fixed_dictionaries({"type": st.just("lamp"), "lit": st.integers(0, 1)}),
)


def nested(depth):
    if not depth:
        return TESTS
    inner = st.lists(nested(depth - 1), min_size=1, max_size=3)
    return TESTS | st.dictionaries(
        st.sampled_from(["not", "any", "all"]), inner, min_size=1, max_size=1
    )


def truth(condition, objects, of_none=False):
    (key, value), *rest = condition.items()
    if not rest:
        if key == "any" and of_none:
            return all(truth(part, objects, True) for part in value)
        parts = [truth(part, objects, key == "not") for part in value]
        return (any if key == "any" else all)(parts) != of_none
    feature = next(name for name in condition if name in ("room", "lit"))
    chosen = [
        o
        for o in objects
        if condition.get("object") == o["name"] or condition.get("type") == o["type"]
    ]
    return all((o[feature] == condition[feature]) != of_none for o in chosen)


@QUICK
@given(st.lists(nested(3), min_size=1, max_size=3))
def test_any_goal_agrees_with_its_logic_and_is_refused_just_if_no_state_meets_it(lamps, conditions):
    goal = task(lamps, *map(json.dumps, conditions))
    every = [lamps.objects(room, lit) for room, *lit in itertools.product(ROOMS, (0, 1), (0, 1))]
    expected = [truth({"all": conditions}, objects) for objects in every]
    assert [holds(goal, lamps.state(objects)) for objects in every] == expected
    if any(expected):
        goal.check(lamps.at())
    else:
        with pytest.raises(InputError, match="never hold"):
            goal.check(lamps.at())


WORDS = st.sampled_from(
    ["goal", "object", "type", "not", "any", "lamp", "lamp1", "lit", "room", "x", ""]
)
JUNK = st.recursive(
    WORDS | st.none() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=10,
)


@QUICK
@given(JUNK)
def test_any_text_is_a_goal_or_is_refused_with_its_line(lamps, junk):
    try:
        task(lamps, json.dumps(junk)).check(lamps.at())
    except InputError as error:
        refusal = str(error)
    else:
        refusal = "t.yaml:2: none"
    assert refusal.startswith("t.yaml:2: ")


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\n")])
def test_a_scene_is_read_as_it_was_printed(lamps, tmp_path, encoding, newline):
    state, path = lamps.at("Küche", (1, 0)), tmp_path / "scene.yaml"
    text = yaml.safe_dump(WorldFiles.of(lamps).scene_data(state), allow_unicode=True)
    assert "room: Küche" in text
    path.write_text(text, encoding, newline=newline)
    world = Configuration.of(lamps).apply({"scene": path})
    assert (world.start_state.objects(), lamps.start_state) == (state.objects(), None)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"lit": 0', '"lit": 3', "4: .*from 0 to 1"),
        ('"Küche"', '"kitchen"', "4: .*unknown value of room"),
        (', "watts": 40', "", "4: .*lamp1 lacks watts"),
        ("lamp2", "lamp1", "5: .*used twice"),
    ],
)
def test_a_wrong_scene_is_refused_with_its_line(lamps, tmp_path, old, new, message):
    lines = (f"- {json.dumps(entry, ensure_ascii=False)}" for entry in lamps.objects())
    (path := tmp_path / "s.yaml").write_text(
        "\n".join(["format: 1", "objects:", *lines]).replace(old, new)
    )
    with pytest.raises(InputError, match=f"s.yaml:{message}"):
        Configuration.of(lamps).apply({"scene": path})
