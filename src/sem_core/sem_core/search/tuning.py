"""Every tuning constant of the default search.

*Work* counts predictions, weighted by the number of objects, and a fee for each call of the model.
Unlike time it repeats, so a seed gives the same plan on any machine. A *step* is the median cost
that the model predicts for a skill.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """What users can set is in `Settings`; this is the rest."""

    call_work: int = 60
    """The work that one call of the model counts as, besides its predictions."""
    usual_objects: int = 10
    """Up to this many objects, a prediction is one unit of work."""
    tree_objects: int = 900_000
    """The tree is begun afresh when its states hold this many objects in all."""

    survey_states: int = 80
    """States in which the model is asked what each skill does, for the fact heuristic."""
    survey_samples: int = 8
    """Parameter samples in each of those."""
    least_move_share: float = 0.015
    """A change of fact in a smaller share of the samples is taken for model error."""
    least_move_chance: float = 0.6
    """So is one that the model gives a lower probability."""
    equal_cost_share: float = 0.3
    """Surveyed costs that differ by less than this share count as equal."""
    most_bulk_moves: int = 8
    """The fact heuristic enumerates the subsets of this many moves that take several objects."""
    epsilon: float = 2.5
    """The default weight of the fact heuristic."""

    revisit_steps: float = 0.5
    """Increase of an entry's f-value each time that it is expanded again."""
    worthwhile: float = 0.97
    """An entry must promise this share of the best cost; refinement finds smaller gains sooner."""
    novelty_steps: float = 0.5
    """Increase of an f-value each time that the number of states of its kind doubles."""
    reserve_novelty_steps: float = 5.0
    """The same in the reserve queue."""
    greeds: tuple[float, ...] = (1.0, 5.0)
    """Without facts there are two reserve queues. Each weighs an unmet object, and a doubling of
    how often a state's rarest value has been seen, as this many of the dearest skill."""
    value_bins: int = 6
    """A continuous feature has this many values for that."""
    slow_work: tuple[float, ...] = (6000, 60_000)
    """With no plan after this much work, the next reserve queue gets two turns in three."""
    neighbours: int = 3
    """Among many objects, samples name the unmet ones, and this many neighbours of one."""

    widening_before_plan: float = 1000
    """Work after which each queue gives one more entry to a batch, until there is a plan."""
    widening_after_plan: float = 40
    """The same once there is one. Wide batches cost less for each prediction."""
    widest_batch: int = 512
    """The most entries that one queue gives to a batch."""
    dive_share: float = 0.82
    """A queue that heads for a plan of this share of the best cost keeps the batches narrow."""
    dive_work: int = 500
    """And it keeps the search going for this much work more."""

    usual_steps: int = 4
    """A plan that is longer than this gets more than `Settings.effort`."""
    most_effort: float = 5
    """It gets at most this many times as much."""

    refinement_beam: int = 3
    """Partial plans that refinement keeps at each step."""
    near_samples: int = 20
    """Samples that it tries near a step's own parameters."""
    far_samples: int = 14
    """Samples that it tries anywhere."""

    way_moves: int = 2
    """Making way moves at most this many objects aside before a bulk step."""
    way_beam: int = 2
    """It pursues this many sets of such objects."""
    way_attempts: int = 24
    """It finds them with this many samples of the bulk step."""
    way_samples: int = 60
    """It tries this many moves in each round, and as many parameters for the last step."""
    way_hope: float = 2.4
    """What it hopes a move aside will cost, as a multiple of the cheapest step."""

    optimiser_work: int = 12_000
    """The optimiser of parameters may do this much more work than the rest of the search."""
    optimised_nodes: int = 2
    """It works on this many nodes of a batch."""
    first_draws: int = 48
    """It begins with this many samples in each."""
    elites: int = 3
    """It pursues this many of them, each with other discrete parameters."""
    neighbourhoods: tuple[float, ...] = (0.6, 0.3, 0.15, 0.06)
    """In each round, its candidates go this share of the way towards another sample."""
    round_draws: int = 16
    """Candidates for each pursued sample in each round."""
    optimiser_greed: float = 3.0
    """The weight of the cost to go, against the cost of the step."""

    most_carried_doubt: float = 1.6
    """Relying on where an object has tumbled lowers a confidence by at most e to this power."""
    least_chance: float = 0.08
    """No plan relies on an outcome that is less likely."""
    least_mishap_chance: float = 0.02
    """Recovery is planned from outcomes that are at least this likely."""
    dead_end_steps: float = 100
    """What a mishap costs, in the dearest skill, if no way on is found from it."""
    recovery_expansions: int = 400
    """The search for one has this many expansions, and three times those of the first plan."""

    preferred_share: float = 0.5
    """A task's `preferred` goal gets this share of the limits, and the task itself the rest."""
    most_refusals: int = 40
    """Plans that validation may refuse before the search gives up."""
    kept_confidence: float = 0.5
    """A rechecked plan is dropped if a step has less than this share of its confidence left."""


TUNING = Tuning()
