"""Where to sample next: BoTorch acquisition functions that work on any BoTorch model."""

from krigopt_gpu.acquisition.improvement import EI, LogEI
from krigopt_gpu.acquisition.knowledge_gradient import KnowledgeGradient

__all__ = ["EI", "KnowledgeGradient", "LogEI"]
