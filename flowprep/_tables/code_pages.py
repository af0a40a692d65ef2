"""Telling legacy encodings apart, even from a few words.

Each reading of the bytes is costed in bits, by how usual its characters are in the language that
the encoding serves, and the cheapest wins. A wrong reading is full of rare characters.
"""

import re
from collections.abc import Callable

_ASCII_BITS = 5
_RARE_BITS = 22  # for a character of two bytes
_UNDECODED_BITS = 30
_MOST_WORDS = 500
_OTHER_ALPHABETS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874"]
_USUAL_BITS_A_BYTE = 7
_COMMON_CYRILLIC = "оеаинтсрвлкмдпуя"


def guess_code_page(sample: bytes) -> str:
    """The likeliest encoding of some text that is not Unicode."""
    pieces = dict.fromkeys(re.split(rb"[\x00-\x3f]+", sample[: 1 << 20]))
    words = [word[:60] for word in pieces if not word.isascii()][:_MOST_WORDS]
    text = b" ".join(words)
    costs = {
        name: rarity + sum(_bits(word.decode(name, "replace"), cost) for word in words)
        for name, (rarity, cost) in _MODELS.items()
    }
    best = min(costs, key=costs.__getitem__)
    if best == "cp1251" or costs[best] > _USUAL_BITS_A_BYTE * len(text):
        from charset_normalizer import from_bytes

        other = from_bytes(text, cp_isolation=_OTHER_ALPHABETS).best()
        if other is not None and other.coherence and len(text) > 24:
            return other.encoding
    return best


def _bits(word: str, cost: Callable[[str, str, str], float]) -> float:
    return sum(
        _ASCII_BITS
        if char.isascii()
        else _UNDECODED_BITS
        if char == "\ufffd"
        else cost(char, *near)
        for char, *near in zip(word, " " + word, word[1:] + " ", strict=False)
    )


def _is_latin(char: str) -> bool:
    return char.isascii() and char.isalpha()


def _western(char: str, before: str, after: str) -> float:
    """Accents stand among ASCII letters, and seldom as a capital inside a word."""
    if char in "°ºª€£’‘“”–—«»§\xa0":
        return 9
    if not char.isalpha() or (char.isupper() and before.islower()):
        return 15
    return 6 if _is_latin(before) or _is_latin(after) else 11


def _cyrillic(char: str, before: str, after: str) -> float:
    if not "\u0400" <= char <= "\u04ff":
        return 9 if char in "№«»–—" else 15
    if _is_latin(before) or _is_latin(after) or (char.isupper() and before.islower()):
        return 15
    is_shouted = char.isupper() and before.isalpha()
    return (4 if char.lower() in _COMMON_CYRILLIC else 7) + 2 * is_shouted


def _by_code(encoding: str, *ranges: tuple[int, int, float]) -> Callable[[str, str, str], float]:
    """A cost from where a character lies: each standard puts its common ones in one block."""

    def cost(char: str, before: str, after: str) -> float:
        code = int.from_bytes(char.encode(encoding, "ignore"))
        bits = next((bits for first, last, bits in ranges if first <= code <= last), _RARE_BITS)
        return (
            bits
            + 3 * (before.islower() and before.isascii())
            + 3 * (after.islower() and after.isascii())
        )

    return cost


_simplified = _by_code("gb2312", (0xA1A1, 0xA3FE, 12), (0xB0A1, 0xD7F9, 12), (0xD8A1, 0xF7FE, 17))
_traditional = _by_code("cp950", (0xA140, 0xA2FE, 12), (0xA440, 0xC67E, 12.5), (0xC940, 0xF9D5, 19))
_japanese = _by_code(
    "cp932", (0xA1, 0xDF, 9), (0x8140, 0x829E, 12), (0x829F, 0x8396, 8), (0x889F, 0x9872, 12)
)
_hangul = _by_code("euc_kr", (0xA1A1, 0xA3FE, 12), (0xB0A1, 0xC8FE, 15))


def _korean(char: str, before: str, after: str) -> float:
    """Most syllables have a plain first consonant, and a simple last one or none."""
    bits = _hangul(char, before, after)
    if "가" <= char <= "힣":
        first, last = (ord(char) - ord("가")) // 588, (ord(char) - ord("가")) % 28
        if first not in (1, 4, 8, 10, 13) and last in (0, 1, 4, 8, 16, 17, 21):
            return bits - 4.5
    return bits


# For each encoding: the bits that it costs to suppose it at all, and the cost of a character.
_MODELS: dict[str, tuple[float, Callable[[str, str, str], float]]] = {
    "cp1252": (0, _western),
    "gb18030": (1, _simplified),
    "cp1251": (4, _cyrillic),
    "cp932": (4, _japanese),
    "cp950": (4, _traditional),
    "cp949": (6, _korean),
}
