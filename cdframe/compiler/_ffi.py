"""cffi's compiled form of `extern void *const cdframe_compiled;`, which spares importing its parser.

`FFI.emit_python_code` writes it from that declaration.
"""

import _cffi_backend

ffi = _cffi_backend.FFI(
    __name__,
    _version=0x2601,
    _types=b"\x00\x00\x01\x03\x00\x00\x00\x01",
    _globals=(b"\x00\x00\x00\x25cdframe_compiled", 0),
)
