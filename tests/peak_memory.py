"""The most bytes that tensors hold at one time, as a GPU's allocator would count them."""

import weakref

import torch
from torch.utils._python_dispatch import TorchDispatchMode

from tests.pretend_device import mapped


class PeakMemory(TorchDispatchMode):
    """Entered before `pretending`, it sees the CPU tensors behind those of the pretend device."""

    def __init__(self):
        super().__init__()
        self.peak, self._held, self._storages = 0, 0, set()

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **kwargs or {})
        mapped(self._note, result)
        return result

    def _note(self, tensor):
        if type(tensor) is not torch.Tensor:
            return
        storage = tensor.untyped_storage()
        place, size = storage.data_ptr(), storage.nbytes()
        if size > 1000 and place not in self._storages:
            self._storages.add(place)
            self._held += size
            self.peak = max(self.peak, self._held)
            weakref.finalize(storage, self._free, place, size)

    def _free(self, place, size):
        self._storages.remove(place)
        self._held -= size
