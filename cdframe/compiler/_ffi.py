"""cffi's compiled form of the declaration `extern void *const cdframe_compiled;`.

`FFI.emit_python_code` writes it. It spares a cached atom the import of cffi's parser.
"""

import _cffi_backend

ffi = _cffi_backend.FFI(
    __name__,
    _version=0x2601,
    _types=b"\x00\x00\x01\x03\x00\x00\x00\x01",
    _globals=(b"\x00\x00\x00\x25cdframe_compiled", 0),
)
