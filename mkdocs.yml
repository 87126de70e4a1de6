site_name: sem-planner
site_description: A ROS 2 task planner that learns what its skills do
theme: {name: readthedocs, highlightjs: false}
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: "*.py"
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src/sem_core, src/sem_tabletop, src/sem_planner_ros, src/sem_ros_util]
          options:
            heading_level: 3
            preload_modules: [sem_ros_util]
            show_root_heading: true
            show_source: false
            show_if_no_docstring: true
            members_order: source
            filters: ["!^_"]
            docstring_options: {warn_missing_types: false}
nav:
  - index.md
  - Getting started:
      - install.md
      - tutorial.md
      - concepts.md
      - troubleshooting.md
  - An arm at a table:
      - everyday-objects.md
      - adding-a-task.md
      - own-cell.md
      - camera.md
      - real-robot.md
      - arms.md
      - adding-a-skill.md
  - Other robots and worlds:
      - own-robot.md
      - adding-a-world.md
      - rules.md
      - pddl.md
      - goals.md
      - extensions.md
  - Reference:
      - interfaces.md
      - files.md
      - api.md
      - training.md
      - search.md
      - back-ends.md
      - security.md
  - Evidence:
      - results.md
      - paper.md
      - comparison.md
  - Development:
      - contributing.md
      - architecture.md
