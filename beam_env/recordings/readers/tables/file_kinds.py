"""Recognises a file's format from its first bytes.

The readers choose a parser by the result, whatever the file's suffix. A format, or kind, is a
phrase such as "a Parquet file", so that an error can also name a format that has no reader.
"""

import codecs
import re
import zipfile
from pathlib import Path

NPY = "a single NumPy array"
NPZ = "a NumPy archive"
MATLAB = "a MATLAB file"
MATLAB_73 = "a MATLAB 7.3 file"
HDF5 = "an HDF5 file"
GZIP = "a gzip archive"
BINARY = "a binary file"
JSON = "a JSON file"
XML = "an XML file"
TEXT = "a text file"
TEXTS = (JSON, XML, TEXT)

_ZIP = "a ZIP archive"
# Regular expressions for the magic bytes at the start of each binary format.
_SIGNATURES = {
    rb"\x93NUMPY": NPY,
    rb"MATLAB 7\.3|.{512}\x89HDF\r\n": MATLAB_73,
    rb"MATLAB \d|.{124}(\x00\x01IM|\x01\x00MI)": MATLAB,
    rb"\x89HDF\r\n": HDF5,
    rb"PK(\x03\x04|\x05\x06)": _ZIP,
    rb"\x1f\x8b": GZIP,
    rb"BZh|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|.{257}ustar": "a packed archive",
    rb"PAR1": "a Parquet file",
    rb"ARROW1": "an Arrow file",
    rb"SQLite format": "an SQLite database",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"\xd0\xcf\x11\xe0": "an Office document",
    rb"\x89PNG|\xff\xd8\xff|GIF8": "an image",
}
_HEAD_BYTES = 65536
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")  # control bytes that are rare in text
_MAX_CONTROL_FRACTION = 0.02  # a file with more of them is binary
# Text that starts with one of these byte-order marks has wide characters, which hold any bytes.
_WIDE_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)


def _head(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(_HEAD_BYTES)


def opening(file: Path) -> str:
    """Return the ASCII characters at the start of a text file, whatever its encoding."""
    return _head(file).replace(b"\0", b"").decode("ascii", "ignore")


def kind_of(file: Path) -> str:
    """Return the file's format, as one of this module's constants or a similar phrase."""
    head = _head(file)
    if head.startswith(b"%PDF"):
        return "a PDF document"
    num_controls = len(_CONTROL.findall(head))
    # Plain text is not searched for signatures, since a heading such as "PAR1" would match one.
    if num_controls or b"\0" in head:
        for signature, kind in _SIGNATURES.items():
            if re.match(signature, head, re.DOTALL):
                return _kind_of_zip(file) if kind == _ZIP else kind
        if num_controls > _MAX_CONTROL_FRACTION * len(head) and not head.startswith(_WIDE_MARKS):
            return BINARY
    return kind_of_text(opening(file))


def kind_of_text(text: str) -> str:
    """Return `XML`, `JSON` or `TEXT`, by the first characters of a text."""
    if re.match(r"\s*<[?!\w]", text):
        return XML
    return JSON if re.match(r'\s*(\{|\[\s*[-\[\]{"\d])', text) else TEXT


def with_root(kind: str, text: str) -> str:
    """Add an XML file's root element to its kind, since that tells which program wrote it."""
    root = re.search(r"<([\w:.-]+)", re.sub(r"(?s)<!--.*?-->", "", text[:_HEAD_BYTES]))
    return f"{kind} of <{root[1]}>" if kind == XML and root else kind


def _kind_of_zip(file: Path) -> str:
    """Tell apart the formats that are ZIP archives, by the names of their members."""
    try:
        with zipfile.ZipFile(file) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return NPZ  # the reader of NumPy archives will report the damage
    if "[Content_Types].xml" in names or "mimetype" in names:
        return "a spreadsheet or an Office document"
    if any(name.endswith("data.pkl") for name in names):
        return "a PyTorch file"
    return NPZ if any(name.endswith(".npy") and "/" not in name for name in names) else _ZIP


def no_reader(file: Path, kind: str, readable: str) -> ValueError:
    """Make the error for a file whose format cannot be read.

    Args:
        file: The file.
        kind: Its format, as from `kind_of`.
        readable: A phrase that lists the formats which the caller does read.

    Returns:
        The error, for the caller to raise.
    """
    remedy = "Unpack it" if "archive" in kind and kind != NPZ else "Convert it"
    return ValueError(
        f"{file} is {kind}, a format that is not supported here. {remedy} to one that is: "
        f"{readable}"
    )
