"""Fails if modules import each other in a cycle. Imports for type checking alone do not count."""

import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import grimp

packages = [path.name for path in Path("src").glob("*/sem_*") if (path / "__init__.py").exists()]
graph = grimp.build_graph(*packages, exclude_type_checking_imports=True, cache_dir=None)
imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
try:
    TopologicalSorter(imports).prepare()
except CycleError as error:
    sys.exit(f"an import cycle: {' <- '.join(error.args[1])}")
