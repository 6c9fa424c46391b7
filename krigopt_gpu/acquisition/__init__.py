"""Acquisition functions (infill criteria) for any BoTorch model. They maximize by default."""

from typing import TYPE_CHECKING

from krigopt_gpu.importing import on_first_use

if TYPE_CHECKING:
    from krigopt_gpu.acquisition.augmented import AugmentedEI, LogAugmentedEI
    from krigopt_gpu.acquisition.confidence_bound import ConfidenceBound
    from krigopt_gpu.acquisition.generalized import GeneralizedEI, LogGeneralizedEI
    from krigopt_gpu.acquisition.hypervolume import LogEHVI
    from krigopt_gpu.acquisition.improvement import EI, LogEI
    from krigopt_gpu.acquisition.knowledge_gradient import KnowledgeGradient
    from krigopt_gpu.acquisition.optimistic import EIStar, EIu, LogEIStar, LogEIu
    from krigopt_gpu.acquisition.pointwise import Pointwise
    from krigopt_gpu.acquisition.variance_reduction import VarianceReduction
    from krigopt_gpu.acquisition.weighted import LogWeightedEI, WeightedEI
else:
    __getattr__, __dir__ = on_first_use(
        __name__,
        {
            "augmented": "AugmentedEI LogAugmentedEI",
            "confidence_bound": "ConfidenceBound",
            "generalized": "GeneralizedEI LogGeneralizedEI",
            "hypervolume": "LogEHVI",
            "improvement": "EI LogEI",
            "knowledge_gradient": "KnowledgeGradient",
            "optimistic": "EIStar EIu LogEIStar LogEIu",
            "pointwise": "Pointwise",
            "variance_reduction": "VarianceReduction",
            "weighted": "LogWeightedEI WeightedEI",
        },
    )

__all__ = [
    "EI",
    "AugmentedEI",
    "ConfidenceBound",
    "EIStar",
    "EIu",
    "GeneralizedEI",
    "KnowledgeGradient",
    "LogAugmentedEI",
    "LogEHVI",
    "LogEI",
    "LogEIStar",
    "LogEIu",
    "LogGeneralizedEI",
    "LogWeightedEI",
    "Pointwise",
    "VarianceReduction",
    "WeightedEI",
]
