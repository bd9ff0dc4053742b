"""From a text in LLVM's assembly language to a function that this processor can call."""

import ctypes
import hashlib
import os
import sys
import threading
from functools import cache
from typing import Any

import llvmlite
from llvmlite import binding

from dgexp.errors import InputError
from dgexp.runtime import meter
from dgexp.runtime.cache import cache_folder, read_cached, write_cached


def _features() -> str:
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot ask on every system. The processor's name then implies them.
        return ""


PROCESSOR: str = binding.get_host_cpu_name()
FEATURES = _features()
LANES = 8 if "+avx512f" in FEATURES else 4
"""How many numbers a loop takes at a time."""

_LOADED: dict[str, int] = {}
_LOCK = threading.RLock()  # LLVM serves one thread at a time.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_LOCK.acquire, after_in_parent=_LOCK.release, after_in_child=_LOCK.release)


def name_in_cache(assembly: str) -> str:
    """It covers all that decides the machine code, so computers of any kind may share a cache."""
    described = [assembly, llvmlite.__version__, binding.get_process_triple(), PROCESSOR, FEATURES]
    return hashlib.sha256(repr(described).encode()).hexdigest()[:32]


def address_of(assembly: str) -> int:
    """That of the text's function `kernel`. It is compiled only if no process has done so before."""
    name = name_in_cache(assembly)
    with meter.waiting(), _LOCK:
        if name not in _LOADED:
            code = read_cached(name)
            if code is None:
                _explain_the_wait()
                code = _compiled(assembly)
                write_cached(name, code)
            _LOADED[name] = _loaded(code)
    return _LOADED[name]


def keep_for_good(thing: object) -> None:
    """A thread may still run in it while the interpreter shuts down."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(thing))


@cache
def _explain_the_wait() -> None:
    kept = "later runs reuse them" if cache_folder() else "set DGEXP_CACHE_DIR to keep them"
    print(f"dgexp: compiling kernels for this processor; {kept}", file=sys.stderr, flush=True)


def _target() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    is_x86 = target.name.startswith("x86")
    options = {"reloc": "static" if is_x86 else "default", "codemodel": "jitdefault", "jit": True}
    return target.create_target_machine(cpu=PROCESSOR, features=FEATURES, opt=2, **options)


def _module(assembly: str, target: Any) -> Any:
    module = binding.parse_assembly(assembly)
    module.triple = binding.get_process_triple()
    module.data_layout = str(target.target_data)
    return module


def _compiled(assembly: str) -> bytes:
    """The loops are on vectors already, so LLVM has only to tidy them up."""
    target = _target()
    module = _module(assembly, target)
    module.verify()
    options = binding.create_pipeline_tuning_options(speed_level=1)
    options.loop_unrolling = False
    builder = binding.create_pass_builder(target, options)
    builder.getModulePassManager().run(module, builder)
    return bytes(target.emit_object(module))


@cache
def _require_executable_memory() -> None:
    """Without it, the first call of a kernel would kill the process."""
    try:
        binding.check_jit_execution()
    except OSError as error:
        raise InputError(
            f"this system forbids executable memory ({error.strerror}), which dgexp needs for the loops that "
            "it compiles; allow it, as by SELinux's execmem or without systemd's MemoryDenyWriteExecute"
        ) from None


def _loaded(code: bytes) -> int:
    _require_executable_memory()
    target = _target()
    engine = binding.create_mcjit_compiler(_module("", target), target)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    address = int(engine.get_function_address("kernel"))
    keep_for_good(engine)
    engine.detach()  # or else llvmlite would free it at the exit
    return address
