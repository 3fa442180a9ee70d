import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core.dispatcher import Dispatcher

from ionsearch import SearchSettings
from ionsearch.core.compiler import TEMPORARY_CACHE
from ionsearch.core.journal import Journal
from ionsearch.workflows.search import warm_up

KERNEL = """
from ionsearch.core.compiler import cache_notices
from ionsearch.core.kernels import device, kernel

@device
def times(number, factor):
    return number * factor

@kernel
def fivefold(number):
    return times(number, 2) + times(number, 3)

print(fivefold(2), len(times.signatures), fivefold.stats.cache_path, *cache_notices, sep="|")
"""


def signatures():
    modules = [module for name, module in sys.modules.items() if name.startswith("ionsearch.")]
    values = [value for module in modules for value in vars(module).values()]
    kernels = [one for one in values if isinstance(one, Dispatcher) and one.stats.cache_path]
    return {(one.py_func, signature) for one in kernels for signature in one.signatures}


def start_script(folder, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, str(folder / "script.py")]
    return subprocess.Popen(command, env=inherited | environment, stdout=subprocess.PIPE, text=True)


def test_workers_compile_only_what_a_search_uses(simulated):
    searched = signatures()
    warm_up.rehearse()
    assert signatures() == searched


@pytest.mark.parametrize(("threads", "compiles", "workers"), [(0, True, 1), (1, True, 0), (0, False, 0)])
def test_workers_start_on_a_miss_and_end_with_an_interrupted_search(monkeypatch, threads, compiles, workers):
    started, popen = [], subprocess.Popen

    def start_sleeper(_, **options):
        started.append(popen([sys.executable, "-c", "import time; time.sleep(60)"], **options))
        return started[-1]

    def interrupted_search():
        with warm_up.compiling_ahead(SearchSettings(threads=threads), Journal()):
            if compiles:
                numba.njit(lambda: 1)(), numba.njit(lambda: 2)()
            raise KeyboardInterrupt

    monkeypatch.setattr(warm_up, "available_cores", lambda: 2)
    monkeypatch.setattr(warm_up.subprocess, "Popen", start_sleeper)
    with pytest.raises(KeyboardInterrupt):
        interrupted_search()
    assert [bool(worker.returncode) for worker in started] == [True] * workers


@pytest.mark.skipif(sys.platform != "linux", reason="needs file locks")
def test_of_two_processes_one_compiles_a_kernel_and_its_device_once(tmp_path):
    (tmp_path / "script.py").write_text(KERNEL)
    both = [start_script(tmp_path), start_script(tmp_path)]
    assert sorted(one.communicate()[0].split("|")[:2] for one in both) == [["10", "0"], ["10", "1"]]


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache is elsewhere")
def test_without_a_writable_folder_the_cache_is_temporary(tmp_path):
    (tmp_path / "script.py").write_text(KERNEL)
    (blocked := tmp_path / "__pycache__").touch()  # a file, in which not even root can make a folder
    output, _ = start_script(tmp_path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)).communicate()
    result, _, folder, notice = output.strip().split("|")
    assert (result, notice, Path(folder).exists()) == ("10", TEMPORARY_CACHE, False)
