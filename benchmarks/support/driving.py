"""Many runs of one of our methods as one batch, for figures that `ko.compare` does not keep."""

from krigopt_gpu.engine.batch import Batch
from krigopt_gpu.experiments.evaluator import ChunkEvaluator
from krigopt_gpu.methods import as_method
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space import Space


def finished(problem, method, budget, runs, device, shared=False, count=1):
    """The batch of a problem after any confirmation. It asks for `count` points at a time."""
    space, start = Space(problem.space, problem.constraints, device), None
    if problem.x0 is not None:
        start = space.to_unit(as_float64(space.from_user(problem.x0), space.device))
    streams, utility = Streams.for_runs(0, range(runs), device), problem.goal.utility(device)
    options = {"budget": budget, "start": start, "utility": utility, "common_seeds": shared}
    batch = Batch(space, as_method(method), streams, noisy=problem.noisy, **options)
    evaluator = ChunkEvaluator(problem, runs, space.device)
    while (slots := batch.ask(count)) is not None:
        numbers = space.to_numbers(batch.points(slots))
        batch.tell(slots, evaluator.sample(numbers, batch.seeds(slots), slots >= 0))
    return batch


def run_batch(method, fun, bounds, budget, runs, device):
    """The best value of each run, and the evaluations of all."""
    space = Space(bounds, device=device)
    streams = Streams.for_runs(0, range(runs), space.device)
    batch = Batch(space, as_method(method), streams, budget=budget, noisy=False)
    while (slots := batch.ask()) is not None:
        batch.tell(slots, fun(space.to_numbers(batch.points(slots))).unsqueeze(-1))
    return fun(space.to_numbers(batch.answer())).cpu().numpy(), int(batch.spent.sum())
