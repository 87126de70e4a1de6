"""Reads the lists and the operators of a task file. See docs/goals.md."""

from sem_core.files.documents import Document, Place
from sem_core.goals.conditions import Condition, Group
from sem_core.goals.vocabulary import OPERATORS, Vocabulary
from sem_core.values import normal_name

MAX_NESTING = 6
MAX_CONDITIONS = 512


def read_conditions(
    document: Document, vocabulary: Vocabulary, place: Place, depth: int = 0
) -> list[Condition]:
    """Return the one condition or the list of them at a place.

    Raises:
        InputError: Something is wrong; the message has its line.
    """
    if depth > MAX_NESTING:
        raise document.error(place, f"not, any and all nest at most {MAX_NESTING} deep")
    conditions: list[Condition] = []
    for at in entries(document, place):
        keys = list(document.at(at))
        if not (operators := [key for key in keys if normal_name(key) in OPERATORS]):
            conditions.append(vocabulary.condition(document, at))
            continue
        if keys[1:]:
            advice = f"`{operators[0]}` must stand alone, with its conditions inside it"
            raise document.error((*at, operators[0]), advice)
        parts = read_conditions(document, vocabulary, (*at, keys[0]), depth + 1)
        conditions.append(Group(normal_name(keys[0]), parts))
    if sum(1 for condition in conditions for _ in condition.leaves()) > MAX_CONDITIONS:
        raise document.error(place, f"a goal may have at most {MAX_CONDITIONS} conditions")
    return conditions


def entries(document: Document, place: Place) -> list[Place]:
    """Return the place itself if it holds one mapping, or else those of the mappings it lists."""
    if not ((data := document.at(place)) and isinstance(data, dict | list)):
        raise document.error(place, "expected conditions, such as `- {object: lamp, lit: 1}`")
    places = [(*place, i) for i in range(len(data))] if isinstance(data, list) else [place]
    for at in places:
        if not ((entry := document.at(at)) and isinstance(entry, dict)):
            raise document.error(at, "expected a condition, such as `{object: lamp, lit: 1}`")
    return places
