"""The user's side of a run: ask and tell, evaluation, failures, storage and the result."""

from typing import TYPE_CHECKING

from krigopt_gpu.importing import on_first_use

if TYPE_CHECKING:
    from krigopt_gpu.study.answer.result import Result
    from krigopt_gpu.study.least_squares import LeastSquares
    from krigopt_gpu.study.optimize import explore, maximize, minimize
    from krigopt_gpu.study.programs.command import Command
    from krigopt_gpu.study.runner import EvaluationError
    from krigopt_gpu.study.study import Study, Trial, load
else:
    # Worker processes import this package to call the objective, and should not wait for torch.
    __getattr__, __dir__ = on_first_use(
        __name__,
        {
            "answer.result": "Result",
            "least_squares": "LeastSquares",
            "optimize": "explore maximize minimize",
            "programs.command": "Command",
            "runner": "EvaluationError",
            "study": "Study Trial load",
        },
    )

__all__ = [
    "Command",
    "EvaluationError",
    "LeastSquares",
    "Result",
    "Study",
    "Trial",
    "explore",
    "load",
    "maximize",
    "minimize",
]
