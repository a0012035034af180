"""Where classes lived in earlier releases. Pickles name those modules, so they stay importable."""

import sys
from importlib import import_module
from types import ModuleType

_MOVED = {
    "_blocks": {
        **dict.fromkeys(["Block", "PSD", "Nonnegative", "Free"], "_model.cones"),
        "Layout": "_model.layout",
    },
    "_budget": {"Budget": "_engines.budget"},
    "_certificate": {"Certificate": "_proof.certificate", "certify": "_solver.certify"},
    "_contract": {
        **dict.fromkeys(["Outcome", "Step", "Structure"], "_engines.contract"),
        "Iterate": "_model.iterate",
        "Proof": "_proof.dual_test",
    },
    "_low_rank_matrix": {"LowRank": "_model.low_rank"},
    "_problem": {"Problem": "_model.problem"},
    "_residuals": dict.fromkeys(["Residuals", "Yardstick"], "_proof.residuals"),
    "_result": dict.fromkeys(["Progress", "Result", "Status"], "_solver.result"),
    "_settings": {"Settings": "_engines.settings"},
    "_solve": {"solve": "_solver.solve"},
    "_stack": {"MatrixStack": "_model.stack"},
}


class _FormerModule(ModuleType):
    def __getattr__(self, name: str) -> object:
        if (home := _MOVED[self.__name__.partition(".")[2]].get(name)) is None:
            raise AttributeError(name)
        return getattr(import_module(f"lrsdp.{home}"), name)


def register_former_modules() -> None:
    sys.modules.update({f"lrsdp.{former}": _FormerModule(f"lrsdp.{former}") for former in _MOVED})
