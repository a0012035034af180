"""Where classes lived in earlier releases. Pickles name those modules, so they stay importable."""

import sys
from types import ModuleType

from ._lazy import lazy_exports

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
    "_problem": dict.fromkeys(["Problem", "_ConstraintMatrices"], "_model.problem"),
    "_residuals": dict.fromkeys(["Residuals", "Yardstick"], "_proof.residuals"),
    "_result": dict.fromkeys(["Progress", "Result", "Status"], "_solver.result"),
    "_settings": {"Settings": "_engines.settings"},
    "_solve": {"solve": "_solver.solve"},
    "_stack": {"MatrixStack": "_model.stack"},
}


def register_former_modules() -> None:
    for former, homes in _MOVED.items():
        name = f"lrsdp.{former}"
        module = sys.modules[name] = ModuleType(name)
        load = lazy_exports(name, {member: f"lrsdp.{home}" for member, home in homes.items()})[0]
        vars(module)["__getattr__"] = load
