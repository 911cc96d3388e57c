"""Why a shared library does not load, in plain words."""

import re
import struct
import sys
from pathlib import Path

_ELF = {3: "32-bit x86", 40: "32-bit ARM", 62: "x86-64", 183: "64-bit ARM", 243: "RISC-V"}
_PE = {0x14C: "32-bit x86", 0x8664: "x86-64", 0xAA64: "64-bit ARM"}
_MACH_O = {0x01000007: "x86-64", 0x0100000C: "64-bit ARM"}
_OTHER = "another processor"


def why_unloadable(path: Path, error: str) -> str:
    """`error` is what the system's loader said."""
    built_for, here = _platform(path), _platform(Path(sys.executable))
    if built_for is None:
        return "it is not a shared library; build one, as with cc -shared -fPIC"
    if here and not (built_for.startswith(here) or here.startswith(built_for)):
        return (
            f"it is built for {built_for}, and this computer is {here}; "
            "build it for this one, or run it on its own processor as serial:PORT"
        )
    if found := re.search(r"(?:undefined symbol: |[Ss]ymbol not found[^'_]*'?_)(\w+)", error):
        return f"it uses {found[1]}, which nothing defines; link that in, or a stub of it"
    if (found := re.match(r"(.+?): cannot open shared", error)) and not path.match(found[1]):
        return f"it needs the library {found[1]}, which was not found"
    return f"it cannot be loaded as a shared library: {error.removeprefix(f'{path}: ')}"


def _platform(path: Path) -> str | None:
    with path.open("rb") as file:
        head = file.read(4096).ljust(4096, b"\0")
    if head.startswith(b"\x7fELF"):
        (machine,) = struct.unpack_from(">H" if head[5] == 2 else "<H", head, 18)
        return f"{_ELF.get(machine, _OTHER)} (ELF)"
    if head.startswith(b"MZ"):
        (header,) = struct.unpack_from("<I", head, 0x3C)
        machine = int.from_bytes(head[header + 4 : header + 6], "little")
        return f"Windows on {_PE.get(machine, _OTHER)}"
    if head.startswith(b"\xcf\xfa\xed\xfe"):
        return f"macOS on {_MACH_O.get(int.from_bytes(head[4:8], 'little'), _OTHER)}"
    return "macOS" if head.startswith(b"\xca\xfe\xba\xbe") else None
