# Every key of a learning config, at its default. docs/training.md describes the loop.
seed: 0
rounds: null          # a fixed number of rounds; with until.success or until.minutes, the most
until:
  success: 0.97       # the share of new problems that fit models solve
  problems: 40
  minutes: 4          # counted from when the last skill joined; the first round always ends
start_from: null      # `shipped`, or a model or run folder
adapt: 0              # with start_from, the states in which each inherited skill is tried here
# schedule: [{round: 0, skills: [pick_place], tasks: [A]}]    # default: every skill and task at once

scenes:               # the tabletop's
  blocks: [{red: 3, green: 3}]
  size: 0.04
  scattered: 0.6      # the share of first states with objects on every fixture
  messy: 0            # the share that are untidy
  groceries: 0        # the share with everyday objects
  meshes: 0           # the share of those with generated meshes
  cells: 0            # the share of jobs in a generated cell
  variation: 0        # the scale of changes to friction, mass and placement

seeding:              # a new skill's first data
  states: 100         # the paper's M0
  states_of: {}       # that for each skill; for an inherited one, in place of adapt
  params: 2           # the paper's P0
  walk: 0             # random skills to run before each trial

collection:           # each round's data
  source: planner     # or random: sequences of random_length skills
  random_length: 6
  states: 8           # the paper's Mp, Nl and Ns
  open_nodes: 100
  paths: 4
  doubtful_paths: 2   # more paths, to the least certain edges
  new_skill_weight: 10
  new_for_rounds: 2
  probes: null        # transitions of random walks; default: 3 times the data, up to 20,000; 0: none
  # search: {}        # sem_core.Settings; default: 600 expansions

training:
  rules: true
  # Other architectures. paper: the paper's four MLPs. latent: a shared encoder and decoder, and a
  # dynamics network for each skill. blocks, objects and cubes: the default network for one workcell,
  # as stored models of formats 1 to 3 have it.
  architecture: default
  hidden: 64
  epochs: 300         # in each round; with no simulation, a limit only if it is set
  max_steps: 4000
  batch: 96
  rate: 0.005         # for AdamW
  fine_tune_rate: 0.003
  weight_decay: 0.05
  sparsity: 0.35      # a group lasso on the inputs, outside the tabletop; near 1 it drops useful ones
  jitter: 0.002       # noise on the input positions
  held_out: 0.1       # the share of jobs that are never trained on
  use_executions: true
  least_executions: 24
  least_transitions: 1000    # with fewer, a model rehearses its own predictions, so as not to forget

preconditions:
  # Skills, each with its number of random executions. One counts as good if its motion is safe, its
  # grasps held, something moved, nothing left the cell, and only the named block moved.
  trials: {}

evaluation:           # open-loop episodes for the plot, which are never learned from
  tasks: []
  episodes: 5
