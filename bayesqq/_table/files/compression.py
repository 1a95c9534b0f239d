"""From a compressed file's bytes to those of the table in it."""

import io
import re
import zipfile
from collections.abc import Callable
from importlib import import_module

from bayesqq._errors import InputError, listed


def decompressed(content: bytes, source: str) -> bytes:
    """Its first bytes tell the kind. What is not compressed comes back as it is."""
    for kind, (signature, unpack) in _KINDS.items():
        if re.match(signature, content):
            try:
                return unpack(content)
            except InputError as error:
                raise InputError(f"{source} {error}") from None
            except (ImportError, MemoryError):
                raise
            except Exception as error:  # each library has several kinds of its own
                raise InputError(
                    f"{source} is damaged or incomplete, and cannot be unpacked as {kind} ({error}). "
                    "Copy it again from its source, or save the table again."
                ) from None
    return content


def _unzipped(content: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        files = [each for each in archive.infolist() if not re.search(r"/$|(^|/)\.", each.filename)]
        if any(each.filename == "[Content_Types].xml" for each in files):  # a workbook
            return content
        if len(files) != 1 or files[0].flag_bits & 1:  # the flag of a password
            raise InputError(
                f"holds {listed(each.filename for each in files) or 'nothing'}, and a zip file must hold one table, "
                "with no password. Unpack it, or if it is a spreadsheet, save it as xlsx or CSV."
            )
        return archive.read(files[0])


def _from_zstandard(content: bytes) -> bytes:
    import pyarrow as pa

    return bytes(pa.input_stream(pa.py_buffer(content), compression="zstd").read())


def _by_module(name: str) -> Callable[[bytes], bytes]:
    """Imported late, since some builds of Python lack one."""
    return lambda content: import_module(name).decompress(content)


_KINDS: dict[str, tuple[bytes, Callable[[bytes], bytes]]] = {
    "gzip": (rb"\x1f\x8b", _by_module("gzip")),
    "bzip2": (rb"BZh[1-9]1AY", _by_module("bz2")),
    "xz": (rb"\xfd7zXZ", _by_module("lzma")),
    "Zstandard": (rb"\x28\xb5\x2f\xfd", _from_zstandard),
    "zip": (rb"PK\x03\x04", _unzipped),
}
