"""From the evaluations to the best point, its value and its interval."""

from typing import TYPE_CHECKING

from krigopt_gpu.importing import on_first_use

if TYPE_CHECKING:
    from krigopt_gpu.study.answer.evidence import Evidence
    from krigopt_gpu.study.answer.importance import importance_table
else:
    # A result needs these, and torch with them, only for what its file does not hold.
    __getattr__, __dir__ = on_first_use(
        __name__,
        {"evidence": "Evidence", "importance": "importance_table"},
    )

__all__ = ["Evidence", "importance_table"]
