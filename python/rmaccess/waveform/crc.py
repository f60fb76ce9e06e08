"""The optional payload CRC."""

from __future__ import annotations

from functools import cache

# width: (polynomial, start value); most significant bit first, no final inversion
_PARAMETERS = {8: (0x07, 0), 16: (0x1021, 0xFFFF), 24: (0x864CFB, 0xB704CE)}
CRC_WIDTHS = tuple(_PARAMETERS)


def crc(data: bytes, width: int) -> int:
    table, register = _table(width), _PARAMETERS[width][1]
    mask = (1 << width) - 1
    for byte in data:
        register = (register << 8 & mask) ^ table[register >> (width - 8) ^ byte]
    return register


@cache
def _table(width: int) -> list[int]:
    polynomial = _PARAMETERS[width][0] | 1 << width
    table = []
    for byte in range(256):
        register = byte << (width - 8)
        for _ in range(8):
            register <<= 1
            if register >> width:
                register ^= polynomial
        table.append(register)
    return table
