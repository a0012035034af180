"""Every rule, alone and in presolve's order: a reduced optimal pair restores to one that certifies."""

import importlib
import pkgutil
from dataclasses import replace

import numpy as np
import pytest
from presolve.reducible import CONES, reducible_problem

import lrsdp
from lrsdp import _presolve
from lrsdp._model.cones import CONES as ALL_CONES
from lrsdp._model.iterate import Iterate
from lrsdp._model.problem import compiled, stated
from lrsdp._presolve import Presolve, as_stated
from lrsdp._presolve.chain import Chain
from lrsdp._presolve.reduction import Rule, understands
from lrsdp._presolve.upper_bounds import loose_upper_bounds, setting_aside
from lrsdp._presolve.variables import as_real

MODULES = [
    importlib.import_module(f"{_presolve.__name__}.{own.name}")
    for own in pkgutil.iter_modules(_presolve.__path__)
]
RULES = {name: own for module in MODULES for name, own in vars(module).items() if isinstance(own, Rule)}
RULES["set_aside"] = replace(
    setting_aside(None), find=lambda problem: setting_aside(loose_upper_bounds(problem))(problem)
)
TRAITS = {*(cone.block for cone in ALL_CONES), "=", "<=", ">=", "~", "weights"}
FINDS, MOST_SEEDS = 12, 400


def certificate_of(problem, point, tol):
    blocks = problem.layout.split(point.factor, point.scalars)
    return lrsdp.certify(stated(problem), blocks, point.multipliers, tol)


def assert_restores(chain):
    reduced = chain.problem
    result = lrsdp.solve(stated(reduced), tol=1e-8, time_limit=20)
    assert lrsdp.certify(stated(reduced), result, tol=1e-7).holds
    factor, scalars = reduced.layout.stack(result.blocks, "blocks")
    point = Iterate(factor, result.multipliers, scalars)
    if chain.loads(point).max(initial=0) > 1:
        return
    restored = chain.restore(point)
    certificate = certificate_of(chain.original, restored, 1e-5)
    assert certificate.holds, certificate
    if chain.offset is not None:
        assert certificate.objective == pytest.approx(result.objective, rel=1e-6, abs=1e-6)
    assert certificate_of(reduced, chain.reduce(restored), 1e-5).holds


@pytest.mark.parametrize("name", RULES)
def test_each_rule_alone(name):
    """It must find something on problems that, together, have every trait that it declares."""
    rule, seen, finds = RULES[name], set(), 0
    wanted = rule.traits - ({"~"} if name == "square_lone_norm" else set())
    for seed in range(MOST_SEEDS):
        problem = compiled(reducible_problem(seed, CONES[:6] if lrsdp.Power not in rule.traits else CONES))
        if "weights" not in rule.traits:
            problem = as_stated(problem).problem
        elif lrsdp.Hermitian not in rule.traits:
            problem = Chain(problem).then(as_real).problem
        if (finds < FINDS or problem.traits - seen) and (chain := Chain(problem).then(rule)):
            assert_restores(chain)
            seen, finds = seen | problem.traits, finds + 1
        if finds >= FINDS and seen >= wanted:
            return
    pytest.fail(f"{finds} finds, and none with {wanted - seen}")


@pytest.mark.parametrize("seed", range(48))
def test_the_rules_in_order_and_each_retreat(seed):
    presolve = Presolve.of(compiled(reducible_problem(seed)))
    while presolve is not None:
        assert_restores(presolve.chain)
        presolve = presolve.retreat(np.zeros(0), blames_weights=False)


def test_the_problems_have_every_trait():
    assert set().union(*(compiled(reducible_problem(seed)).traits for seed in range(8))) == TRAITS


@pytest.mark.parametrize("trait", sorted(TRAITS, key=str), ids=lambda own: getattr(own, "__name__", own))
def test_a_rule_never_sees_a_trait_that_it_has_not_declared(trait):
    asked = []
    rule = understands(*TRAITS - {trait})(asked.append)
    problems = [compiled(reducible_problem(seed)) for seed in range(8)]
    assert all(rule(problem) is None for problem in problems)
    assert asked == [problem for problem in problems if trait not in problem.traits]
