"""Bags as recorders and power cuts leave them."""

import shutil
from pathlib import Path

import pytest
from mcap.reader import make_reader
from mcap.writer import CompressionType, Writer

from sem_core import InputError, load_world
from sem_core.learning.logs import LogReader

BAG = Path(__file__).parents[2] / "sem_skills/test/released/bag-house"
# As Jazzy's recorder stores them.
OTHERS = {
    "std_srvs/srv/Trigger_Event": "---\nbool success\nstring message\n",
    "nav2_msgs/action/Wait_FeedbackMessage": "builtin_interfaces/Duration time\n---\n---\n",
    "my_msgs/msg/Key": "char key\n",
}


def recorded(folder, count, others=(), **options):
    """The released bag's first executions, recorded anew among other topics."""
    folder.mkdir()
    with open(BAG / "bag.mcap", "rb") as source, open(folder / "bag_0.mcap", "wb") as file:
        messages = [*make_reader(source).iter_messages()][:count]
        (writer := Writer(file, **options)).start("ros2")

        def channel(topic, name, definition):
            schema = writer.register_schema(name, "ros2msg", definition)
            return writer.register_channel(topic, "cdr", schema)

        foreign = [channel(f"/other{i}", n, OTHERS[n].encode()) for i, n in enumerate(others)]
        ours = count and channel("/executions", messages[0][0].name, messages[0][0].data)
        for i, (_, _, message) in enumerate(messages):
            for one in (*foreign, ours):
                writer.add_message(one, i, message.data if one == ours else b"\0\1\0\0x", i)
        writer.finish()
    return folder / "bag_0.mcap"


def read(path):
    reader = LogReader(load_world("house"))
    return [(t.skill, t.cost) for t in reader.transitions(path)], reader.warnings


def test_other_topics_cost_no_execution(tmp_path):
    plain, mixed = recorded(tmp_path / "a", 20), recorded(tmp_path / "b", 20, OTHERS)
    assert read(mixed.parent) == read(plain.parent)
    assert len(read(mixed)[0]) == 20


@pytest.mark.parametrize("zeros", [0, 5000])
@pytest.mark.parametrize(
    "options",
    [{"compression": CompressionType.NONE}, {"chunk_size": 4000}, {"use_chunking": False}],
)
def test_what_a_power_cut_leaves_intact_is_read_and_the_cut_is_named(tmp_path, options, zeros):
    whole, _ = read(file := recorded(tmp_path / "bag", 60, **options))
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 6 // 10] + bytes(zeros))
    intact, (warning,) = read(file.parent)
    assert len(intact) >= 20
    assert intact == whole[: len(intact)] != whole
    assert warning == f"{file}: the recording was cut off; {len(intact)} executions are intact"


def test_a_bag_without_executions_or_with_fewer_than_it_lists_is_refused(tmp_path):
    with pytest.raises(InputError, match="no executions; record the topic `executions`.*/other0"):
        read(recorded(tmp_path / "a", 0, OTHERS))
    shutil.copy(BAG / "metadata.yaml", recorded(tmp_path / "b", 5).parent)
    with pytest.raises(InputError, match="it has 5 of 600 messages"):
        read(tmp_path / "b")
