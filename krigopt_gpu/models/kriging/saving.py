"""A model's state as the plain data that its pickles hold, and back.

The keys, most of them the names of dataclass fields, are a file format. Renaming one needs a new
format number and a conversion in `released.pickling`. The n × n factor is not saved.
"""

from typing import Any

import torch

from krigopt_gpu.gp.cokriging import CoKrigingPrior, LevelTrend
from krigopt_gpu.gp.data.features import Features
from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.fit.model_selection import KernelPerRun
from krigopt_gpu.gp.fit.varying_noise import NoiseField
from krigopt_gpu.gp.gradients import GradientPrior
from krigopt_gpu.gp.kernels.gpytorch_kernel import GPyTorchKernel
from krigopt_gpu.gp.kernels.levels import Autoregressive
from krigopt_gpu.gp.kernels.products import PowerExponential, Product
from krigopt_gpu.gp.kernels.profiles import PROFILES
from krigopt_gpu.gp.kernels.radial import GaussianMatern, Kernel, Radial
from krigopt_gpu.gp.kernels.slopes import WithSlopes
from krigopt_gpu.gp.likelihoods import CRITERIA
from krigopt_gpu.gp.penalties import Penalized
from krigopt_gpu.gp.prior import Prior
from krigopt_gpu.gp.trends import Trend
from krigopt_gpu.models.kriging.data import Data
from krigopt_gpu.models.kriging.state import ModelState
from krigopt_gpu.released.pickling import Plain, fields_of, with_categories

_FORMS: dict[str, type[Kernel]] = {
    "radial": Radial,
    "product": Product,
    "blend": GaussianMatern,
    "power-exponential": PowerExponential,
    "gpytorch": GPyTorchKernel,
    "per-run": KernelPerRun,
    "autoregressive": Autoregressive,
    "slopes": WithSlopes,
}


def save_state(state: ModelState) -> Plain:
    """The data, the prior and the parameters."""
    field = state.field and {
        "prior": _save_prior(state.field.prior),
        "sites": fields_of(state.field.sites),
        "parameters": state.field.parameters,
    }
    data = fields_of(state.data) | {"rows": fields_of(state.data.rows.detach())}
    if state.data.gradients is not None:
        data["gradients"] = state.data.gradients.detach()
    return fields_of(state) | {"data": data, "prior": _save_prior(state.prior), "field": field}


def load_state(plain: Plain) -> ModelState:
    """The state that `save_state` was given, on the device that its tensors were loaded to."""
    data = Data(**plain["data"] | {"rows": Sites(**plain["data"]["rows"])})
    device, field = data.rows.points.device, plain["field"]
    if field is not None:
        prior = _load_prior(field["prior"], device)
        field = NoiseField(prior, Sites(**field["sites"]), field["parameters"])
    parts: Plain = {"data": data, "prior": _load_prior(plain["prior"], device), "field": field}
    return ModelState(**plain | parts)


def _save_prior(prior: Prior) -> Plain:
    plain = fields_of(prior)
    del plain["device"]
    if prior.penalty is not None:
        on_ranges = isinstance(prior.penalty, Penalized)
        plain["penalty"] = fields_of(prior.penalty) if on_ranges else "kernel"
    return plain | {
        "features": fields_of(prior.features),
        "kernel": _save_kernel(prior.kernel),
        "trend": fields_of(prior.trend),
        "criterion": _name_in(CRITERIA, prior.criterion),
    }


def _load_prior(plain: Plain, device: torch.device) -> Prior:
    kernel, penalty = _load_kernel(plain["kernel"]), plain["penalty"]
    if penalty is not None:
        penalty = kernel.penalty if penalty == "kernel" else Penalized(**penalty)
    prior, trend = (CoKrigingPrior, LevelTrend) if "cheap" in plain["trend"] else (Prior, Trend)
    kind = GradientPrior if isinstance(kernel, WithSlopes) else prior
    parts = {
        "features": Features(**with_categories(plain["features"])),
        "kernel": kernel,
        "trend": trend(**plain["trend"]),
        "criterion": CRITERIA[plain["criterion"]],
        "penalty": penalty,
    }
    return kind(device=device, **plain | parts)


def _save_kernel(kernel: Any) -> Plain:
    """The kernel's form, and the arguments of its constructor."""
    match form := _name_in(_FORMS, type(kernel)):
        case "gpytorch":
            return {"form": form, "module": kernel.module}
        case "per-run":
            kernels = {number: _save_kernel(each) for number, each in kernel.kernels.items()}
            return {"form": form, "kernels": kernels, "best": kernel.best}
        case "autoregressive":
            own = _save_kernel(kernel.own)
            return {"form": form, "own": own, "levels": kernel.levels, "noisy": kernel.noisy}
        case "slopes":
            sizes = {name: getattr(kernel, name) for name in ("width", "numeric", "noisy")}
            return {"form": form, "own": _save_kernel(kernel.own), **sizes}
        case "radial" | "product":
            profile = _name_in(PROFILES, kernel.profile)
            return {"form": form, "owners": kernel.owners, "profile": profile}
    return {"form": form, "owners": kernel.owners}


def _load_kernel(plain: Plain) -> Any:
    arguments = dict(plain)
    if "profile" in plain:
        arguments["profile"] = PROFILES[plain["profile"]]
    if "own" in plain:
        arguments["own"] = _load_kernel(plain["own"])
    if "kernels" in plain:
        arguments["kernels"] = {at: _load_kernel(each) for at, each in plain["kernels"].items()}
    return _FORMS[arguments.pop("form")](**arguments)


def _name_in(table: dict[str, Any], value: Any) -> str:
    return list(table)[list(table.values()).index(value)]
