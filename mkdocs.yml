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
  - install.md
  - Tutorials:
      - tutorial.md
      - own-cell.md
      - own-robot.md
  - Guides:
      - concepts.md
      - goals.md
      - everyday-objects.md
      - camera.md
      - real-robot.md
      - adding-a-skill.md
      - adding-a-world.md
      - troubleshooting.md
  - Reference:
      - search.md
      - training.md
      - rules.md
      - interfaces.md
      - files.md
      - api.md
      - back-ends.md
  - Evidence:
      - results.md
      - paper.md
      - comparison.md
  - Development:
      - contributing.md
      - architecture.md
