"""Enters our classes in Ax's registries as soon as both packages are imported, in either order.

Ax saves and loads only the classes that it finds there. It takes seconds to import, and loading a
client calls nothing of ours beforehand, so we wait for its import. For that, the one folder that
holds its registry gets a loader of ours. No other import passes through this module.
"""

import os
import sys
from importlib.machinery import SOURCE_SUFFIXES, FileFinder, SourceFileLoader
from importlib.util import find_spec
from types import ModuleType

from krigopt_gpu.process_state import kept_filters

_REGISTRY = "ax.storage.json_store.registry"


def register_with_ax() -> None:
    """Register now if Ax is imported, and else when it is."""
    if _REGISTRY in sys.modules:
        _register()
        return
    try:
        folders = getattr(find_spec("ax"), "submodule_search_locations", None) or []
    except ValueError:  # somebody has put a stand-in for Ax among the modules
        return
    for folder in folders:
        store = os.path.join(folder, "storage", "json_store")
        if os.path.isfile(os.path.join(store, "registry.py")):
            sys.path_importer_cache[store] = FileFinder(store, (_Loader, SOURCE_SUFFIXES))


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        if module.__name__ == _REGISTRY:
            _register()


def _register() -> None:
    try:
        with kept_filters():
            from krigopt_gpu.integrations.for_ax import register

            register()
    except ImportError:
        # An Ax with other registries must still import. It names the class when it cannot save it.
        return
