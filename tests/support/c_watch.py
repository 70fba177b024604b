"""The C library, called from Python as `Watch` would be."""

import ctypes
import re

from pumpwatch_codegen.c.compilers import Compiler
from pumpwatch_codegen.c.library import library_sources
from pumpwatch_codegen.linking.runtime import memory_words
from support.c_tools import need

OK, MODEL_CORRUPT, SELF_TEST_FAILED, BUFFER_TOO_SMALL, TORN, FOREIGN, STALE, DAMAGED, BAD_SETTING = range(9)


class CWatch:
    """`watch.name(...)` calls `pumpwatch_name(&watch, ...)`. A buffer is followed by its size."""

    def __init__(self, model, folder, change=lambda sources: sources):
        sources = change(library_sources(model))
        path = folder / "library.so"
        path.write_bytes(Compiler((need("cc"),)).link(sources, "-O0", "-shared", "-fPIC"))
        self.library = ctypes.CDLL(str(path))
        self.state = (ctypes.c_int32 * memory_words(model))(*[-1] * memory_words(model))
        self.words = model.arena_words
        self.init_result = getattr(self, re.search(r"init_\w+", sources["pumpwatch.h"])[0])()

    def __getattr__(self, name):
        def call(*arguments):
            if arguments and isinstance(arguments[0], bytes | bytearray):
                buffer = arguments[0] if isinstance(arguments[0], bytearray) else bytearray(arguments[0])
                view = (ctypes.c_uint8 * len(buffer)).from_buffer(buffer)
                arguments = view, ctypes.c_size_t(len(buffer)), *arguments[1:]
            return getattr(self.library, f"pumpwatch_{name}")(self.state, *arguments)

        return call

    def feed(self, samples):
        return [self.step(*row) for row in samples.tolist()]

    def saved(self):
        buffer = bytearray(4 * self.words + 12)
        assert self.snapshot(buffer) == OK
        return bytes(buffer)
