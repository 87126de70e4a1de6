"""Starting the graph, from a launch file or from `sem up`."""
