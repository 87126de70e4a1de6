"""The graph networks, in PyTorch Geometric. Each has outputs per node and one per graph."""

from collections.abc import Mapping
from functools import lru_cache

import torch
from torch import Tensor, nn
from torch_geometric.data import Batch, Data
from torch_geometric.nn import MessagePassing, SAGEConv, global_add_pool, global_max_pool

from sem_core.state import Array


class GraphNetwork(nn.Module):
    """A network over fully connected graphs of blocks."""

    self_loops = False

    def on_grid(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """(K, N, F) features to (K, N, outputs) and (N,), for graphs of one size."""
        count, graphs, _ = features.shape
        offsets = torch.arange(graphs)[:, None] * count
        edges = (_edges(count, self.self_loops)[:, None] + offsets).flatten(1)
        batch = torch.arange(graphs).repeat_interleave(count)
        nodes, totals = self(features.transpose(0, 1).flatten(0, 1), edges, batch)
        return nodes.view(graphs, count, -1).transpose(0, 1), totals

    def on_batch(self, features: Array) -> tuple[Array, Array]:
        """The same through PyG's plain path: one `Data` per graph, collated into a `Batch`."""
        count, graphs, _ = features.shape
        edges = _edges(count, self.self_loops)
        per_graph = torch.from_numpy(features.transpose(1, 0, 2).copy())
        batch = Batch.from_data_list([Data(x=x, edge_index=edges) for x in per_graph])
        with torch.no_grad():
            nodes, totals = self(batch.x, batch.edge_index, batch.batch)
        return nodes.view(graphs, count, -1).transpose(0, 1).numpy(), totals.numpy()


class PooledNetwork(GraphNetwork):
    """Two rounds of max-aggregated messages, and a linear path from input to output.

    A maximum does not grow with the number of blocks, so one model serves any count.
    """

    self_loops = True

    def __init__(self, inputs: int, outputs: int, hidden: int) -> None:
        super().__init__()
        self.embed = _mlp(inputs, hidden, hidden)
        self.rounds = nn.ModuleList(SAGEConv(hidden, hidden, "max", project=True) for _ in range(2))
        self.node = nn.Linear(hidden, outputs)
        self.skip = nn.Linear(inputs, outputs, bias=False)
        self.graph = _mlp(hidden, hidden, 1)
        nn.init.zeros_(self.skip.weight)
        self.low: Tensor | None
        self.high: Tensor | None
        self.register_buffer("low", None)
        self.register_buffer("high", None)

    def fix_linear_path(self, weights: Mapping[str, Array]) -> None:
        """Take the linear path as given, and bound what the hidden layers see."""
        self.low, self.high = torch.tensor(weights["low"]), torch.tensor(weights["high"])
        self.skip.weight = nn.Parameter(torch.tensor(weights["skip.weight"]), requires_grad=False)

    def _embedded(self, x: Tensor) -> Tensor:
        h: Tensor = self.embed(x if self.low is None else x.clamp(self.low, self.high))
        return h.relu()

    def forward(self, x: Tensor, edges: Tensor, batch: Tensor) -> tuple[Tensor, Tensor]:
        """Node features, edge index and graph index to node and graph outputs."""
        h = self._embedded(x)
        for conv in self.rounds:
            h = conv(h, edges).relu()
        return self.node(h) + self.skip(x), self.graph(global_max_pool(h, batch))[:, 0]

    def on_grid(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Every node hears the same messages, so training pools once per graph and not per edge."""
        h = self._embedded(features)
        conv: SAGEConv
        for conv in self.rounds:
            h = (conv.lin_l(conv.lin(h).max(0).values.relu()) + conv.lin_r(h)).relu()
        return self.node(h) + self.skip(features), self.graph(h.max(0).values)[:, 0]


class _SummedMessages(MessagePassing):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(aggr="add")
        self.mlp = _mlp(64, 128, 128, 128)

    def forward(self, h: Tensor, edges: Tensor) -> Tensor:
        return self.propagate(edges, h=h)  # type: ignore[no-any-return]

    def message(self, h_i: Tensor, h_j: Tensor) -> Tensor:
        return self.mlp(torch.cat([h_i, h_j], dim=1))  # type: ignore[no-any-return]


class PaperNetwork(GraphNetwork):
    """The paper's four MLPs: embedding, messages, node prediction and graph prediction."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.embed = _mlp(inputs, 32, 32)
        self.messages = _SummedMessages()
        self.node = _mlp(32 + 128, 64, outputs + 32)
        self.graph = _mlp(32, 32, 1)

    def forward(self, x: Tensor, edges: Tensor, batch: Tensor) -> tuple[Tensor, Tensor]:
        """Node features, edge index and graph index to node and graph outputs."""
        h = self.embed(x).relu()
        out = self.node(torch.cat([h, self.messages(h, edges)], dim=1))
        return out[:, :-32], self.graph(global_add_pool(out[:, -32:], batch))[:, 0]


def network_from(weights: Mapping[str, Array]) -> GraphNetwork:
    """Rebuild a network; its kind and sizes follow from the weights."""
    hidden, inputs = weights["embed.0.weight"].shape
    network: GraphNetwork
    if "skip.weight" in weights:
        network = PooledNetwork(inputs, len(weights["skip.weight"]), hidden)
        if "low" in weights:
            network.fix_linear_path(weights)
    else:
        network = PaperNetwork(inputs, len(weights["node.2.bias"]) - 32)
    network.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})
    return network


def shrink_inputs(network: GraphNetwork, amount: float) -> None:
    """Take one proximal step of a group lasso, so that inputs which do not help drop out."""
    first = network.get_parameter("embed.0.weight").data
    first *= (1 - amount / (first.norm(dim=0) + 1e-9)).clamp(min=0)


def weights_of(network: GraphNetwork) -> dict[str, Array]:
    """A network's weights as plain arrays."""
    return {name: value.numpy().copy() for name, value in network.state_dict().items()}


def _mlp(*sizes: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    for inputs, outputs in zip(sizes, sizes[1:], strict=False):
        layers += [nn.Linear(inputs, outputs), nn.ReLU()]
    return nn.Sequential(*layers[:-1])


@lru_cache(maxsize=128)
def _edges(count: int, self_loops: bool) -> Tensor:
    pairs = torch.cartesian_prod(torch.arange(count), torch.arange(count)).T
    return pairs if self_loops else pairs[:, pairs[0] != pairs[1]]
