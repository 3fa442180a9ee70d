"""How hot code is compiled, cached and spread over cores."""

import contextlib
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.extending
from llvmlite import ir

from ionsearch.core import machine
from ionsearch.core.compiler import cached, inlined

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_DEVICE_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True, "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile on first call, keep the machine code on disk, and run without the GIL."""
    compiled: Any = cached(function, _OPTIONS)
    # Numba watches the kernel's own file only, and would keep stale code for what it calls elsewhere.
    with contextlib.suppress(AttributeError, OSError):
        compiled._cache._cache_file._source_stamp = _source_stamp(function.__module__)
    return cast(Function, compiled)


def device(function: Function) -> Function:
    """A part of a kernel, which Python cannot call. It may not allocate or return an array.

    That spares it the counting of references, which is slow, and slower still when threads share an array.
    """
    return cast(Function, inlined(function, _DEVICE_OPTIONS))


@numba.extending.intrinsic
def _prefetch(_: Any, array: Any, place: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        function_type = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], function_type)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), pointer)
        for_reading, in_every_cache, as_data = flag(0), flag(3), flag(1)
        builder.call(function, [address, for_reading, in_every_cache, as_data])

    return numba.void(array, numba.int64), generate


# prefetch(array, place) starts to load an item that a kernel will soon need.
prefetch = cast(Callable[[Any, int], None], _prefetch)


@numba.extending.intrinsic
def _lowest_bit(_: Any, bits: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return numba.int64(numba.int64), generate


# lowest_bit(bits) is the place of the lowest bit that is set.
lowest_bit = cast(Callable[[int], int], _lowest_bit)


@cache
def _source_stamp(module: str) -> tuple[tuple[str, float], ...]:
    """When the module, and each one that it takes functions or classes from, was last changed."""
    seen, waiting = set(), [module]
    while waiting:
        seen.add(name := waiting.pop())
        origins = {getattr(value, "__module__", None) for value in vars(sys.modules[name]).values()}
        waiting += [other for other in origins - seen if str(other).startswith("ionsearch.")]  # type: ignore[misc]
    return tuple((name, Path(sys.modules[name].__file__ or "").stat().st_mtime) for name in sorted(seen))


def map_in_threads(work: Callable[[Item], Result], items: Iterable[Item], threads: int) -> Iterator[Result]:
    """`map` on `threads` cores (0 for all), in order, drawing items only as they are needed."""
    threads = threads or machine.available_cores()
    pool = ThreadPoolExecutor(threads)
    running: deque[Future[Result]] = deque()
    try:
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def meanwhile(threads: int) -> Iterator[Callable[..., Future]]:
    """Gives a function that starts work beside the caller's own, or does it at once on a single core."""

    def start(work: Callable[..., Any], *arguments: Any) -> Future:
        started = pool.submit(work, *arguments)
        if (threads or machine.available_cores()) == 1:
            started.result()
        return started

    with ThreadPoolExecutor(1) as pool:
        yield start
