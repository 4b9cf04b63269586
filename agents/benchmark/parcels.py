"""A piece on its way to a worker, with the user's code as it is in this process now.

Pickle would send only a class's name. The worker would then run what it finds under that name: a
module that it imported before a reload, or one without the weights that were set since.
"""

import dataclasses
import os
import pickle
import sys
from types import ModuleType

import cloudpickle

from agents.benchmark.pieces import Piece
from beam_env.common import provenance

_last_run = ""  # in a worker: the run whose piece it opened last


def _users_modules() -> list[ModuleType]:
    return [
        module
        for name, module in list(sys.modules.items())
        if not name.startswith("__")  # the main module, which cloudpickle sends whole anyway
        and type(module) is ModuleType
        and module.__name__ == name
        and provenance.is_users(vars(module).get("__file__"))
    ]


@dataclasses.dataclass(frozen=True)
class Parcel:
    content: bytes
    run: str
    sender: int  # its process id
    code_digest: str

    def open(self) -> Piece:
        global _last_run
        if self.code_digest != provenance.code_digest():
            raise ValueError(
                "A worker has another version of beam-env than this process. Install the same "
                "one everywhere; if you have just changed it, start Python again"
            )
        if self.run != _last_run and self.sender != os.getpid():
            _last_run = self.run
            for module in _users_modules():  # which an agent may import as it plays
                del sys.modules[module.__name__]
        return pickle.loads(self.content)  # packed below, by the run itself


class Packer:
    """Packs the pieces of one run."""

    def __init__(self, run: str, has_user_code: bool) -> None:
        self._run = run
        registered = cloudpickle.list_registry_pickle_by_value()
        modules = _users_modules() if has_user_code else []
        self._modules = [module for module in modules if module.__name__ not in registered]

    def _by_value(self, piece: Piece) -> bytes:
        for module in self._modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(
                dataclasses.replace(piece, contestant=piece.contestant.loaded())
            )
        finally:
            for module in self._modules:
                cloudpickle.unregister_pickle_by_value(module)

    def pack(self, piece: Piece) -> Parcel:
        try:
            content = self._by_value(piece)
        except Exception:  # a module holds a lock, a file or the like, so the worker imports it
            content = cloudpickle.dumps(piece)
        return Parcel(content, self._run, os.getpid(), provenance.code_digest())
