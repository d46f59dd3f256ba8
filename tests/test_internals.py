"""Each assumption about another library's private names. If one fails on a new version, mend `_internals`."""

import ast
import ctypes
import re
import subprocess
import sys
import threading
import tomllib
from importlib.metadata import version
from types import SimpleNamespace

import numba
import numpy as np
import pytest
import xarray as xr
from packaging.requirements import Requirement
from packaging.version import Version

from hivmodels import _jit
from hivmodels._internals import InternalsChanged
from hivmodels._internals import numba as of_numba
from hivmodels._internals.nutpie import AFTER_EACH_DRAW, start_chain, statistics_of
from hivmodels._internals.xarray import on_first_read
from hivmodels.inference.compiler.tape import CALLBACK
from hivmodels.inference.samplers.chains import STATISTICS

LIBRARIES = r"(numba|nutpie|xarray|xr|pandas|pd|numpy|np|pymc|pm|pytensor|pt|arviz|az|scipy|loky)(\.\w+)+"
# numba.core.event is in Numba's manual.
PRIVATE = r"numba\.core(?!\.event)|nutpie\.(compile_pymc|sample|_lib)\.|(xarray|pandas|numpy)\._?core|\w\._[a-z]"


def test_private_names_are_imported_in_one_place(root):
    found = set()
    for file in (root / "hivmodels").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            names = [f"{node.module}.{alias.name}" for alias in node.names] if isinstance(node, ast.ImportFrom) else []
            names += [ast.unparse(node)] if isinstance(node, ast.Attribute) else []
            others = [name for name in names if re.fullmatch(LIBRARIES, name)]
            found |= {file.parent.name for name in others if re.search(PRIVATE, name)}
    assert found == {"_internals"}


@pytest.mark.parametrize("library", ["numba", "nutpie", "pytensor", "xarray"])
def test_their_versions_are_bounded(root, library):
    listed = tomllib.loads((root / "pyproject.toml").read_text())["project"]["dependencies"]
    (versions,) = (wanted.specifier for wanted in map(Requirement, listed) if wanted.name == library)
    assert version(library) in versions
    assert f"{Version(version(library)).major + 2}" not in versions


def test_numba_has_the_options_for_bare_code():
    options = of_numba.NO_ALLOCATION | of_numba.NO_C_WRAPPER | of_numba.NO_PYTHON_WRAPPER | {"forceinline": True}
    assert of_numba.known_options(options | {"unheard_of": True}) == options
    with pytest.raises(numba.core.errors.NumbaError):
        _jit.in_place(lambda size: np.zeros(size).sum())(3)


def test_numba_takes_arrays_as_these_words_and_reports_an_exception():
    @numba.njit
    def copy(source, target):
        if source[0, 0] < 0:
            raise ValueError
        target[0], target[1], target[2] = source.shape[0], source.shape[1], source[1, 2]

    source, target, spare = np.arange(6.0).reshape(2, 3), np.zeros(3), np.zeros(of_numba.LEADING_WORDS)
    words = [spare[i:].ctypes.data for i in range(len(spare))]
    words += [word for array in (source, target) for word in of_numba.words_of(array, array.ctypes.data)]
    address = of_numba.address_of(copy, [source, target], as_tuple=False)
    call = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_int64] * len(words))(address)
    assert (call(*words), list(target)) == (0, [2, 3, 5])
    source[0, 0] = -1
    assert call(*words) != 0
    with pytest.raises(InternalsChanged):
        of_numba.address_of(numba.njit(lambda array: array), [target], as_tuple=False)


def test_numba_looks_in_our_store_before_it_compiles():
    kept, results = {}, []
    store = SimpleNamespace(load=kept.get, save=kept.__setitem__)
    for function in (lambda x: x + 1, lambda x: x + 100):
        of_numba.keep_in(store, compiled := numba.njit(function))
        results.append(compiled(1.0))
    assert (results, len(kept)) == ([2, 2], 1)


@pytest.mark.long
def test_without_numbas_cache_code_is_compiled_and_the_user_is_told():
    script = (
        "import numba.core.caching as c, hivmodels._jit as j, numba\n"
        "numba.njit(lambda: 0)()\n"
        "import hivmodels._internals.numba as i; i._cache_class = lambda: c.Renamed\n"
        "print(j.compiled(lambda x: 2 * x)(4))"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert (run.stdout.strip(), "every run compiles again" in run.stderr) == ("8", True)


def test_nutpie_calls_back_with_each_draw_and_then_records_it():
    points, headers, reached, release = [], set(), threading.Event(), threading.Event()

    def array_at(address):
        return np.ctypeslib.as_array((ctypes.c_double * 2).from_address(address))

    @CALLBACK
    def normal(size, point, gradient, value, header):
        headers.add((size, header))
        array_at(gradient)[:], array_at(value)[0] = -array_at(point), -0.5 * array_at(point) @ array_at(point)
        return 0

    @AFTER_EACH_DRAW
    def keep(size, kept_size, point, kept, header):
        points.append(array_at(point).copy())
        if len(points) == 31:
            reached.set()
            release.wait(60)
        return 0

    density = SimpleNamespace(address=ctypes.cast(normal, ctypes.c_void_p).value, header=np.zeros(1, np.int64))
    chain = start_chain(density, keep, lambda seed: np.ones(2), 2, tune=10, draws=30, seed=1)
    try:
        assert reached.wait(60)
        found = statistics_of(chain, STATISTICS, 10, 20)
        with pytest.raises(InternalsChanged):
            statistics_of(chain, STATISTICS, 10, 21)
    finally:
        release.set()
        chain.cancel()
    np.testing.assert_allclose(found["logp"], -0.5 * (np.array(points[10:30]) ** 2).sum(axis=1))
    assert headers == {(2, density.header.ctypes.data)}


def test_xarray_waits_to_read_values():
    calls = []
    variable = xr.Variable(("a", "b"), on_first_read(lambda: calls.append(1) or np.arange(6.0), (2, 3)))
    assert (variable[1].shape, calls) == ((3,), [])
    assert list(variable[1].to_numpy()) == [3, 4, 5]
