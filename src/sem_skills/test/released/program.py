import numpy as np

import sem_core

cell = sem_core.Workcell.load()
scene = sem_core.grid_scene(cell, np.random.default_rng(0))
plan = sem_core.load_planner(cell).plan(scene, sem_core.load_task("C", cell))
print([step.skill for step in plan.steps], plan.predicted_cost)
