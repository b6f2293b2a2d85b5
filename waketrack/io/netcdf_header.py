"""How long a netCDF file should be, from its header alone.

The layouts are those of Unidata's netCDF file format specification (CDF-1, 2 and 5) and of the HDF5
superblock.
"""

from math import prod
from typing import IO

CLASSIC_MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"

# Bytes per value, by type code: byte, char, short, int, float, double, then CDF-5's unsigned and long.
_TYPE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))


def stated_size(file: IO[bytes], size: int) -> int | None:
    """Bytes that a file of `size` bytes should have; None if it is not netCDF.

    Raises EOFError or ValueError if the header itself is cut short or damaged.
    """
    start = file.read(64)
    if start.startswith(CLASSIC_MAGIC):
        file.seek(4)
        try:
            return _classic_size(_Header(file, size, start[3]))
        except LookupError as error:
            raise ValueError("unknown type or dimension") from error
    # A block of the user's own may come first: 512 bytes, or a power of two more.
    offset = 512
    while not start.startswith(HDF5_MAGIC):
        if offset >= size:
            return None
        file.seek(offset)
        start, offset = file.read(64), 2 * offset
    if len(start) < 64:
        raise EOFError
    width, addresses = {0: (start[13], 24), 1: (start[13], 28)}.get(start[8], (start[9], 12))
    return int.from_bytes(start[addresses + 2 * width : addresses + 3 * width], "little")


class _Header:
    def __init__(self, file: IO[bytes], size: int, version: int) -> None:
        self.file, self.size = file, size
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def number(self, width: int = 0) -> int:
        width = width or self.count_bytes
        data = self.file.read(width)
        if len(data) < width:
            raise EOFError
        return int.from_bytes(data, "big")

    def count(self) -> int:
        """A number of things that each take at least a byte of the file."""
        count = self.number()
        if count > self.size:
            raise EOFError
        return count

    def entries(self) -> range:
        self.number(4)
        return range(self.count())

    def skip_values(self, width: int = 1) -> None:
        self.file.seek(_padded(self.count() * width), 1)

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip_values()
            self.skip_values(_TYPE_BYTES[self.number(4)])


def _classic_size(header: _Header) -> int:
    records = header.number()
    lengths = []
    for _ in header.entries():
        header.skip_values()
        lengths.append(header.number())
    header.skip_attributes()
    ends, in_record = [0], []
    for _ in header.entries():
        header.skip_values()
        shape = [lengths[header.number()] for _ in range(header.count())]
        header.skip_attributes()
        size = _TYPE_BYTES[header.number(4)] * prod(length for length in shape if length)
        header.number()
        begin = header.number(header.offset_bytes)
        if shape and shape[0] == 0:
            in_record.append((begin, size))
        else:
            ends.append(begin + size)
    # All ones means that the writer was streaming and left the count open.
    if in_record and 0 < records < 256**header.count_bytes - 1:
        # A lone record variable is not padded.
        stride = in_record[0][1] if len(in_record) == 1 else sum(_padded(size) for _, size in in_record)
        ends += [begin + (records - 1) * stride + size for begin, size in in_record]
    return max(ends)


def _padded(size: int) -> int:
    return -(-size // 4) * 4
