"""Train the networks of shape that ship: `python -m training.piece_shape [DESCRIPTOR ...]`.

It needs PyTorch, and trains the network for balls and that for spheres on a core each. A round
mines fresh examples with the network as it is, and then learns from those of the latest rounds.
Afterwards, raise the version in `arbordex_morph/descriptors/piece_shape.py`.
"""

import sys
from collections import deque
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from arbordex_morph.alignment.density import DENSITY_SIZE, GRID
from arbordex_morph.descriptors import piece_descriptors, piece_shape
from arbordex_morph.descriptors.piece_shape import CENTER, INPUT_SIZE, NETWORK_FILES
from arbordex_morph.pieces.cutting import Reach

from training.shape_examples import CANDIDATES, Examples, mine_examples, training_forest

CHECK_FILE = Path(__file__).parents[1] / "tests" / "fixtures" / "shape_outputs_{}.npz"
"""Some made-up inputs, with PyTorch's outputs for them."""
_HIDDEN_SIZE, _OUTPUT_SIZE = 240, 64
_ROUNDS = {"ball-shape": 260, "sphere-shape": 120}
_MINED_PER_ROUND, _STEPS_PER_ROUND, _ROUNDS_KEPT = 1_000, 50, 40
_BATCH, _ROUNDS_PER_BATCH = 48, 3
_SHARED_NEGATIVES = 5  # Of each query's candidates, these count as far from the other queries.
_CODE_NOISE = 0.18  # About the variance that hashing a unit vector to 128 bits adds to it.
_TEMPERATURE = 0.09  # In the logarithm of the distance, for the ranking that is taught.
_LEAST_DISTANCE = 0.002  # Of the radius. Smaller differences mean nothing.
_MATRIX_RATE, _BIAS_RATE, _WEIGHT_DECAY, _MOMENTUM = 0.015, 0.003, 0.02, 0.95
_INPUT_SCALES = [12.0] * DENSITY_SIZE + [3.0, 3.0, 3.0, 2.0, 1.0, 5.0]  # To deviations near 1.


class ShapeNetwork(nn.Module):
    def __init__(self, usual_input: np.ndarray) -> None:
        super().__init__()
        self.usual_input = torch.as_tensor(usual_input)
        self.input_scales = torch.tensor(_INPUT_SCALES)
        self.first = nn.Linear(INPUT_SIZE, _HIDDEN_SIZE)
        self.second = nn.Linear(_HIDDEN_SIZE, _HIDDEN_SIZE)
        self.third = nn.Linear(_HIDDEN_SIZE, _OUTPUT_SIZE)
        self.log_sharpness = nn.Parameter(torch.tensor(2.5))

    def forward(self, inputs: Tensor) -> Tensor:
        hidden = functional.hardswish(self.first((inputs - self.usual_input) * self.input_scales))
        hidden = functional.hardswish(self.second(hidden))
        return functional.normalize(self.third(hidden), dim=-1)

    @torch.no_grad()
    def embed(self, inputs: np.ndarray) -> Tensor:
        return torch.cat([self(batch) for batch in torch.as_tensor(inputs).split(512)])

    @torch.no_grad()
    def save(self, path: Path) -> None:
        """The scaling of the inputs is folded into the first layer."""
        first = self.first.weight * self.input_scales
        np.savez(
            path,
            weights_0=first.T.numpy(),
            bias_0=(self.first.bias - first @ self.usual_input).numpy(),
            weights_1=self.second.weight.T.numpy(),
            bias_1=self.second.bias.detach().numpy(),
            weights_2=self.third.weight.T.numpy(),
            bias_2=self.third.bias.detach().numpy(),
        )


def _mirror(inputs: Tensor) -> Tensor:
    """Reflect pieces in their main plane, which changes no distance between them."""
    densities = inputs[..., :DENSITY_SIZE].unflatten(-1, GRID).flip(-3).flatten(-3)
    mirrored = torch.cat([densities, inputs[..., DENSITY_SIZE:]], dim=-1)
    mirrored[..., CENTER + 2] *= -1
    return mirrored


def _ranking_loss(network: ShapeNetwork, batch: Examples, *, mirrored: bool) -> Tensor:
    """The cross-entropy between the network's ranking of the candidates and the aligner's."""
    queries = torch.as_tensor(batch.queries).float()
    candidates = torch.as_tensor(batch.candidates).float()
    if mirrored:
        queries, candidates = _mirror(queries), _mirror(candidates)
    probes = network(queries) * network.log_sharpness.exp()
    stored = network(candidates)
    stored = stored + torch.randn_like(stored) * (_CODE_NOISE / _OUTPUT_SIZE) ** 0.5

    # A soft maximum over the poses lets every pose learn.
    own_scores = (probes @ stored.transpose(1, 2)).logsumexp(dim=1)
    negatives = stored[:, -_SHARED_NEGATIVES:].flatten(0, 1)
    other_scores = (probes @ negatives.T).logsumexp(dim=1)
    is_own = torch.eye(len(probes), dtype=torch.bool).repeat_interleave(_SHARED_NEGATIVES, dim=1)
    scores = torch.cat([own_scores, other_scores.masked_fill(is_own, -1e4)], dim=1)

    closeness = -torch.log(torch.as_tensor(batch.distances) + _LEAST_DISTANCE)
    wanted = functional.softmax(closeness / _TEMPERATURE, dim=1)
    return -(wanted * functional.log_softmax(scores, dim=1)[:, :CANDIDATES]).sum(dim=1).mean()


class Optimiser:
    """Muon for the matrices, and Adam for the rest.

    PyTorch's own Muon works in bfloat16, which most processors only emulate.
    """

    def __init__(self, network: ShapeNetwork) -> None:
        parameters = list(network.parameters())
        self._momenta = {p: torch.zeros_like(p) for p in parameters if p.ndim == 2}
        self._adam = torch.optim.Adam([p for p in parameters if p.ndim < 2])

    @torch.no_grad()
    def step(self, pace: float) -> None:
        """`pace` multiplies the learning rates."""
        self._adam.param_groups[0]["lr"] = pace * _BIAS_RATE
        self._adam.step()
        for matrix, momentum in self._momenta.items():
            assert matrix.grad is not None
            momentum.lerp_(matrix.grad, 1 - _MOMENTUM)
            direction = _orthogonalise(matrix.grad.lerp(momentum, _MOMENTUM))
            matrix -= pace * _MATRIX_RATE * (direction + _WEIGHT_DECAY * matrix)


def _orthogonalise(matrix: Tensor) -> Tensor:
    """Bring a wide matrix's singular values near 1, by Muon's Newton-Schulz iteration."""
    matrix = matrix / (matrix.norm() + 1e-7)
    for _ in range(4):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * gram @ gram - 4.775 * gram) @ matrix
    return matrix


def _draw_batch(rounds: deque[Examples], rng: np.random.Generator) -> Examples:
    places = rng.choice(_MINED_PER_ROUND, _BATCH, replace=False).reshape(_ROUNDS_PER_BATCH, -1)
    sources = [rounds[rng.integers(len(rounds))] for _ in places]
    pairs = list(zip(sources, places, strict=True))
    return Examples(
        np.concatenate([source.queries[rows] for source, rows in pairs]),
        np.concatenate([source.candidates[rows] for source, rows in pairs]),
        np.concatenate([source.distances[rows] for source, rows in pairs]),
    )


def train(name: str) -> None:
    descriptor = piece_descriptors()[name]
    torch.set_num_threads(1)
    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    forest = training_forest(rng)
    rows = np.arange(0, len(forest.nodes), 100)
    usual_input = piece_shape.stored_inputs(forest, rows, Reach(descriptor.kind, 16.0)).mean(axis=0)
    network = ShapeNetwork(usual_input)
    optimiser = Optimiser(network)
    rounds: deque[Examples] = deque(maxlen=_ROUNDS_KEPT)
    step_count = _ROUNDS[name] * _STEPS_PER_ROUND
    for first_step in range(0, step_count, _STEPS_PER_ROUND):
        rounds.append(mine_examples(forest, descriptor, network.embed, _MINED_PER_ROUND, rng))
        losses = []
        for step in range(first_step, first_step + _STEPS_PER_ROUND):
            loss = _ranking_loss(network, _draw_batch(rounds, rng), mirrored=step % 2 == 1)
            network.zero_grad()
            loss.backward()
            optimiser.step(pace=min(step / _STEPS_PER_ROUND, 1 - step / step_count))
            losses.append(loss.item())
        print(f"{name}, step {step + 1}: loss {np.mean(losses):.3f}", flush=True)

    network.save(NETWORK_FILES[descriptor.kind])
    made_up = (rng.normal(size=(7, INPUT_SIZE)).clip(min=0) / _INPUT_SCALES).astype(np.float32)
    outputs = network.embed(made_up).numpy()
    np.savez(str(CHECK_FILE).format(name), inputs=made_up, outputs=outputs)


def main() -> None:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        list(pool.map(train, sys.argv[1:] or _ROUNDS))


if __name__ == "__main__":
    main()
