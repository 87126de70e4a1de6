"""How many entries are expanded at once."""

from sem_core.search.tuning import Tuning


class BatchSchedule:
    """Narrow batches while the search dives for a plan, and ever wider ones after that.

    `size` is how much work one prediction is.
    """

    def __init__(self, size: float, tuning: Tuning) -> None:
        self._size, self._tuning = size, tuning
        self._last_dive = 0

    def width(self, work: int, has_plan: bool) -> int:
        """Return how many entries each queue gives to the next batch."""
        wider = work / self._tuning.widening_before_plan
        if has_plan:
            wider = (work - self._last_dive) / self._tuning.widening_after_plan
        return min(2 + int(wider / self._size), self._tuning.widest_batch)

    def note_dive(self, work: int) -> None:
        """Note that a queue has reached a first plan, or heads for a far cheaper one."""
        self._last_dive = work

    def is_diving(self, work: int) -> bool:
        """Return whether that was so lately that the search should not stop yet."""
        return work < self._last_dive + self._tuning.dive_work
