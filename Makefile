# Each target does the set-up it needs. With ROS 2 Jazzy sourced it is used; otherwise its wheels are.
PYTHON ?= python3
BIN := .venv/bin
HAVE_ROS := $(filter jazzy,$(ROS_DISTRO))
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
WITH_ROS := eval "$$($(BIN)/sem env)" &&
# These packages name no world. defaults.py holds the name of the default one.
GENERIC := $(foreach name,sem_core sem_ros_util sem_planner_ros,src/$(name)/$(name))

.PHONY: setup demo examples test test-long lint docs results

COLCON := $(BIN)/python -m colcon --log-level error --log-base /dev/null build --base-paths src \
  --symlink-install --event-handlers status- summary- console_start_end-

# `sem env` builds whichever interface packages are still missing: the stand-ins from compat/ and,
# beside the wheels, sem_msgs. Builds pick their own job count only if they do not inherit ours.
# colcon fails on its own links to files that an upgrade has removed.
setup: .venv/installed
	mkdir -p build install && find build install -xtype l -delete
ifdef HAVE_ROS
	MAKEFLAGS= $(COLCON)
	MAKEFLAGS= bash -c '. install/local_setup.bash && $(BIN)/sem env > /dev/null'
else
	MAKEFLAGS= $(BIN)/sem env > /dev/null
	$(WITH_ROS) $(COLCON) --packages-ignore sem_msgs
endif

demo: setup
	$(BIN)/sem demo --layout groceries

# It resumes; delete the folder to measure everything anew.
results: .venv/examples setup
	$(WITH_ROS) $(BIN)/python -m sem_bench.results runs/results docs/results.md $(TABLES)

docs: .venv/developing
	$(BIN)/mkdocs build --strict

examples: .venv/examples
	$(PIP) --no-build-isolation -e examples/sem_push

lint: docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy examples/solve.py launch/sim.launch.py
	$(BIN)/mypy launch/real_world.launch.py
	$(BIN)/lint-imports
	$(BIN)/python .ci/import_cycles.py
	! grep -rin --include='*.py' --exclude=defaults.py tabletop $(GENERIC)

test: .venv/developing
	$(MAKE) --no-print-directory --jobs 2 --output-sync setup lint
	$(WITH_ROS) $(BIN)/pytest -n 3 --dist loadfile

# The viewer's test needs Chromium, which the set-up does not install.
test-long: .venv/developing setup
	$(WITH_ROS) $(BIN)/pytest -m long

# KinDER pins a MuJoCo older than ours, which its 2D environments do not use.
.venv/examples: .venv/installed $(wildcard examples/*/pyproject.toml)
	$(PIP) --no-deps kindergarden
	$(PIP) --no-build-isolation -e examples/sem_ogbench -e examples/sem_kinder -e examples/sem_house \
	  -e examples/sem_warehouse
	touch $@

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(if $(HAVE_ROS),--system-site-packages) .venv
	$(PIP) hatchling editables setuptools
	$(PIP) --no-build-isolation -e '.[learn,$(if $(HAVE_ROS),colcon,ros)]'
	touch $@

# Isaac Gym's stubs use a keyword as a name and lack a top module; either would stop mypy.
.venv/developing: .venv/examples
	$(PIP) --no-build-isolation -e '.[dev,ray,view]'
	$(PIP) --no-deps isaacgym-stubs
	sed -i 's/\blambda\b/lambda_/' .venv/lib/*/site-packages/isaacgym-stubs/gymapi.pyi
	cd .venv/lib/*/site-packages/isaacgym-stubs && touch __init__.pyi
	touch $@
