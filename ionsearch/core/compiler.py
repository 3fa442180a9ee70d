"""Numba's compiler, less the work that no kernel needs, and a cache that processes can fill together."""

import atexit
import contextlib
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import codegen, compiler, config, types
from numba.core.compiler_lock import global_compiler_lock

LONGEST_WAIT = 120.0  # seconds; a process that holds a kernel for longer has been suspended
TEMPORARY_CACHE = (
    "No folder for compiled kernels can be written, so every command compiles them again. "
    "Set NUMBA_CACHE_DIR to a folder that can."
)

cache_notices: list[str] = []  # kernels are declared on import, before there is a journal


class _DeviceLibrary(codegen.JITCodeLibrary):
    """Callers inline a device's optimised code, so it needs no machine code of its own."""

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # keeps a whole copy for the callers
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()


class _DeviceCompiler(compiler.Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _DeviceLibrary(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


def inlined(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Compiled once for all constant numbers that it is called with, where Numba would do so for each."""
    compiled: Any = numba.njit(pipeline_class=_DeviceCompiler, **options)(function)
    template_for = compiled.get_call_template

    def plain(kind: Any) -> Any:
        is_number = isinstance(kind, types.IntegerLiteral | types.BooleanLiteral)
        return kind.literal_type if is_number else kind

    compiled.get_call_template = lambda arguments, named: template_for(tuple(map(plain, arguments)), named)
    return compiled


def cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Kept on disk. A process that needs it while another compiles it waits, and then loads it."""
    compiled: Any = numba.njit(**options)(function)
    try:
        compiled.enable_caching()
    except RuntimeError:  # neither the package's folder nor the user's home can be written
        _use_temporary_cache()
        compiled.enable_caching()
    compile_or_load = compiled.compile
    lock = Path(compiled.stats.cache_path) / f"{function.__module__}.{function.__name__}.lock"

    def in_turn(signature: Any) -> Any:
        # Always in this order, as a kernel may call a kernel.
        with global_compiler_lock, _locked(lock):
            return compile_or_load(signature)

    compiled.compile = in_turn
    return compiled


def _use_temporary_cache() -> None:
    folder = tempfile.mkdtemp(prefix="ionsearch-kernels-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ["NUMBA_CACHE_DIR"] = folder  # child processes share it
    config.reload_config()
    cache_notices.append(TEMPORARY_CACHE)


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """The lock ends with its process. Where there are no locks, a kernel may be compiled twice."""
    with contextlib.ExitStack() as held:
        if sys.platform != "win32":
            import fcntl

            with contextlib.suppress(OSError):
                file, deadline = held.enter_context(path.open("ab")), time.monotonic() + LONGEST_WAIT
                while time.monotonic() < deadline:
                    with contextlib.suppress(BlockingIOError):
                        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        break
                    time.sleep(0.05)
        yield
