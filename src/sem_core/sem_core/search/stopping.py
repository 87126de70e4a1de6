"""When a search has improved its plan for long enough."""

from sem_core.search.settings import Settings
from sem_core.search.tuning import Tuning


class StoppingRule:
    """Gives a plan a fixed amount of work, and more if it is long.

    `size` is how much work one prediction is; among many objects, a plan gets less.
    """

    def __init__(self, settings: Settings, size: float, tuning: Tuning) -> None:
        self._settings, self._size, self._tuning = settings, size, tuning
        self._effort = settings.effort

    def is_due(self, work: int, steps: int, diving: bool) -> bool:
        """Return whether it is time to improve and validate the best plan, of so many `steps`."""
        most = self._tuning.most_effort
        length = max(1, steps / self._tuning.usual_steps) ** self._settings.effort_exponent
        return bool(work >= self._effort * (min(length, most) / self._size + diving * most))

    def goes_on(self, work: int) -> bool:
        """Return whether to go on after that. An anytime search does, for half as much again."""
        self._effort = int(1.5 * work)
        return self._settings.anytime
