"""Points along a front, for searches that have no single best point to start from."""

from torch import Tensor

from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import take


def offspring(task: Task, members: Tensor, count: int, streams: Streams) -> Tensor:
    """`count` points `(runs, count, d)` between the `members` `(runs, p, d)` and around them."""
    _, size, dimension = members.shape
    draws = streams.at("parents").uniform(count, 4)
    first, second = (take(members, (draws[..., at] * size).long()) for at in range(2))
    between = first.lerp(second, draws[..., 2:3].square())
    # Half of the coordinates stay, since those that do not trade off are often settled.
    moved = streams.at("moved").uniform(count, dimension) < 0.5
    steps = streams.at("steps").normal(count, dimension) * moved
    return task.space.repair(between + steps * 0.5 * 0.02 ** draws[..., 3:])
