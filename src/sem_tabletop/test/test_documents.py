"""Files as people save them."""

import json

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from sem_core import InputError, WorldFiles
from sem_core.learning.config import load_config
from sem_tabletop import Workcell, grid_scene, load_scene, load_task
from sem_tabletop.resources import CONFIG_DIR
from sem_tabletop.world import Tabletop

CELL = Workcell.load()
SCENE = """\
size: 0.04
blocks:
- {id: 0, color: red, position: [0.35, -0.1, 0.02]}
- {id: 1, color: grün, position: [0.5, 0.01, 0.02]}
"""
quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)
ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("a folder") / "file.yaml"


@quick
@given(
    ENCODINGS,
    st.sampled_from(["\n", "\r\n", " \t\n"]),
    st.sampled_from(["Red", "RED", "' red '"]),
    st.sampled_from(["GRÜN", "gru\u0308n"]),
    st.sampled_from(["1e-2", "'0.01'", "1.0E-2", ".01", "+0.01"]),
)
def test_scene_variants_read_alike(file, encoding, newline, red, green, number):
    text = SCENE.replace("red", red).replace("grün", green).replace("0.01", number)
    file.write_bytes(text.replace("\n", newline).encode(encoding))
    cubes = [block | {"yaw": 0, "size": [0.04] * 3} for block in yaml.safe_load(SCENE)["blocks"]]
    assert load_scene(file, CELL).blocks() == cubes


@quick
@given(ENCODINGS, st.sampled_from([None, 2, "\t"]))
def test_json_works_wherever_yaml_does(file, encoding, indent):
    for path, load in (
        ("workcell.yaml", Workcell.load),
        ("learn/full.yaml", lambda path: load_config(path, Tabletop())),
    ):
        original = CONFIG_DIR / path
        file.write_text(json.dumps(yaml.safe_load(original.read_text()), indent=indent), encoding)
        assert load(file).model_dump() == load(original).model_dump()


@quick
@given(st.integers(0, len(SCENE) - 1), st.binary(max_size=6))
def test_damage_anywhere_is_read_or_refused_by_name(file, place, junk):
    file.write_bytes(SCENE.encode()[:place] + junk + SCENE.encode()[place + 1 :])
    try:
        outcome = np.isfinite(load_scene(file, CELL).positions).all()
    except InputError as error:
        outcome = str(error).startswith(str(file))
    assert outcome


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("color: red", "colour: red", r":3: blocks\[0\].colour: unknown key; did you mean 'color'"),
        ("size: 0.04", "size: 0.04\nsize: 0.03", ":2: the key 'size' is repeated"),
        ("size: 0.04", "size: 0,04", ":1: size: .* decimal comma; write 0.04"),
        ("0.35", "0,35", ":3: 0,35 has a decimal comma; write 0.35"),
        ("0.35", "nan", r":3: blocks\[0\].position\[0\]: .*finite"),
        ("0.35", "350", r":3: .* millimetres or centimetres; write metres \(0.35 or 3.5\)"),
        ("0.5, 0.01", "0.36, -0.1", ":4: .* block 1 overlaps block 0"),
        ("0.01, 0.02", "0.01, 0.09", ":4: .* floats above the table; resting there, its z is 0.02"),
        ("0.35", "1.35", ":3: .* block 0 .* outside the workcell"),
        ("id: 1", "id: 0", "id 0 is used twice"),
        ("size: 0.04", "format: 2", "format 2 .* upgrade"),
        ("size: 0.04", "size: " + "[" * 40 + "]" * 40, "nested deeper than the limit"),
        ("size: 0.04", "a: &a [1]\nb: [" + "*a, " * 100 + "]", "more aliases than the limit"),
        ("size: 0.04", "#" * 300_000, "larger than the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_are_named_with_their_place(file, old, new, message):
    file.write_text(SCENE.replace(old, new), "utf-8")
    with pytest.raises(InputError, match=message):
        load_scene(file, CELL)


def test_a_colour_that_matches_no_block_is_an_error(file):
    file.write_text("goal: [{color: Blue, region: Far Bin}]")
    with pytest.raises(InputError, match="no block is 'blue'; the colours are: red, green"):
        WorldFiles.of(Tabletop()).task(str(file)).check(grid_scene(CELL, np.random.default_rng(0)))


def test_a_task_name_is_never_a_path():
    with pytest.raises(InputError, match="unknown task '../tasks/A'; choose from: A, B, C, D"):
        load_task("../tasks/A", CELL)
