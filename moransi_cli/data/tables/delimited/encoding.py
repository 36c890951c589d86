"""Finding a text file's encoding, and reading it as UTF-8 while keeping its own bytes."""

import codecs
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, UsageError, either, option

UTF8 = "utf-8"
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: UTF8,
}
# Python's names that would write a mark before every piece, or that lack characters which Windows saves under them.
_CODEC_SUBSTITUTES = {"utf-8-sig": UTF8, "utf-16": "utf-16-le", "utf-32": "utf-32-le", "shift_jis": "cp932"}
_DETECTABLE_CODE_PAGES = [
    "cp932",
    "euc_jp",
    "gb18030",
    "cp950",
    "cp949",
    "cp1251",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp874",
]
_UNDETECTABLE_CODE_PAGES = [
    "cp1250",
    "cp1254",
    "cp1257",
    "cp1258",
    "iso8859-2",
    "koi8-r",
    "mac-roman",
    "cp850",
    "cp866",
]
"""These resemble others so much that only a variable name typed by the user can tell them apart."""
_SURROGATES_AS_CP1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)
}
_WESTERN_SIGNS = frozenset("°º´‘’“”–—€£²³±×µ§·\xa0".encode("cp1252"))
_SAMPLE_BYTES = 2**16
_MAX_WORDS_SAMPLED = 2000
_CONTROL_BYTES = bytes([*range(1, 9), *range(14, 26)])
_MIN_SHARE_OF_HIGH_BYTES = 0.45
"""Words of a non-Latin script have at least this share of bytes beyond ASCII."""


@dataclass(frozen=True)
class DecodedText:
    """A file as it was saved, and the same text in UTF-8, in which cells are looked for."""

    bom: bytes
    """The byte-order mark, if the file has one."""
    saved: bytes
    """The bytes after the byte-order mark."""
    encoding: str
    utf8: bytes


def read_text(
    content: bytes, stated: str | None, title: str, diagnostics: Diagnostics, names: Sequence[str] = ()
) -> DecodedText:
    """The content with its encoding, and as UTF-8.

    A byte-order mark settles the encoding, and otherwise the `stated` one does. Failing both, it is guessed from the
    bytes and from `names`, the words that the user typed.
    """
    stated = stated and codec_name(stated)
    bom = next((bom for bom in _BYTE_ORDER_MARKS if content.startswith(bom)), b"")
    saved = content[len(bom) :]
    encoding = _BYTE_ORDER_MARKS.get(bom) or stated or _guess_encoding(saved, title, diagnostics, names)
    if encoding == UTF8 and not stated:
        return DecodedText(bom, saved, encoding, saved)
    try:
        return DecodedText(bom, saved, encoding, saved.decode(encoding).encode())
    except UnicodeError as error:
        line = saved.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise MoransiError(
            f"{title} is not {encoding} text in line {line}.",
            either("Save it again", f"name its encoding with {option('encoding')}"),
        ) from error


def decode_cell(cell: bytes) -> str:
    """The bytes as UTF-8 text. An invalid byte is taken for a letter pasted from a Windows-1252 file."""
    try:
        return cell.decode()
    except UnicodeDecodeError:
        return cell.decode(errors="surrogateescape").translate(_SURROGATES_AS_CP1252)


def codec_name(stated: str) -> str:
    """Python's own name for what `--encoding` says."""
    try:
        "a".encode(stated)
    except (LookupError, ValueError) as error:
        raise UsageError(
            f"{option('encoding', stated)} is unknown. Common ones are utf-8, cp1252, cp932 and utf-16."
        ) from error
    name = codecs.lookup(stated).name
    return _CODEC_SUBSTITUTES.get(name, name)


def named_code_page(content: bytes, names: Sequence[str], likely: Sequence[str] = ()) -> str | None:
    """The code page, if any, in which the content has the most of the words in `names` that are not ASCII."""
    typed = unicodedata.normalize("NFC", " ".join(names))
    words = {word for word in re.findall(r"\w+", typed) if not word.isascii()}

    def count_words(encoding: str) -> int:
        count = 0
        for word in words:
            with suppress(UnicodeError):
                spelled = word.encode(encoding)
                # A word that is merely a part of another, as one byte may be, proves nothing.
                whole = rb"(?<![\x80-\xff])%s(?![\x80-\xff])" % re.escape(spelled)
                if spelled in content and re.search(whole, content):
                    count += 1
        return count if count and _decodes(content, encoding) else 0

    counts = {
        name: count_words(name)
        for name in dict.fromkeys([*likely, "cp1252", *_DETECTABLE_CODE_PAGES, *_UNDETECTABLE_CODE_PAGES])
    }
    return max(counts, key=counts.__getitem__) if any(counts.values()) else None


def _guess_encoding(content: bytes, title: str, diagnostics: Diagnostics, names: Sequence[str]) -> str:
    """The likeliest encoding of a file without a byte-order mark. Guessing a code page gets a note."""
    head = content[:_SAMPLE_BYTES]
    # In UTF-16, ASCII characters have a zero byte, always at even or always at odd offsets.
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 8 + 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    n_control_bytes = len(head) - len(head.translate(None, _CONTROL_BYTES))
    if n_control_bytes > 2 + len(head) / 100:
        raise MoransiError(f"{title} is neither text nor a known format. Unpack it, or save it as .csv, .dta or .xlsx.")
    if content.isascii() or _decodes(content, UTF8):
        return UTF8
    words = _non_ascii_words(content)
    if _is_mostly_utf8(words):
        return UTF8
    encoding = next(name for name in [*_likely_code_pages(words), "cp1252", "latin-1"] if _decodes(content, name))
    encoding = named_code_page(content, names, [encoding]) or _coordinates_code_page(content) or encoding
    diagnostics.note(f"{title} is not UTF-8 and is read as {encoding}; if names look wrong, give {option('encoding')}.")
    return encoding


def _coordinates_code_page(content: bytes) -> str | None:
    """The East Asian code page, if any, in which the header has the words for latitude and longitude."""
    encoding = named_code_page(content[:_SAMPLE_BYTES].splitlines()[0], ["纬度 经度 緯度 經度 経度 위도 경도"])
    return encoding if encoding and _decodes(content, encoding) else None


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _non_ascii_words(content: bytes) -> bytes:
    """The first words that are not all ASCII, since the digits around them tell nothing of the encoding."""
    words = (match[0] for match in re.finditer(rb"[\x40-\xff]+", content))
    return b" ".join(islice((word for word in words if not word.isascii()), _MAX_WORDS_SAMPLED))


def _is_mostly_utf8(words: bytes) -> bool:
    """Whether the valid characters beyond ASCII are more than twice as many as the invalid ones."""
    text = words.decode(errors="replace")
    invalid = text.count("\ufffd")
    return sum(not letter.isascii() for letter in text) - invalid > 2 * invalid


def _likely_code_pages(words: bytes) -> list[str]:
    """Code pages to try before the Western one, which has only a few accents among plain letters."""
    n_high = sum(byte >= 0x80 for byte in words)
    if n_high < _MIN_SHARE_OF_HIGH_BYTES * (len(words) - words.count(b" ")) or not re.search(
        rb"[\x80-\xff].?[\x80-\xff]", words
    ):
        return []
    # Kana and common kanji start with bytes that other code pages hardly use.
    if sum(0x81 <= byte <= 0x9F for byte in words) > n_high / 3 and _decodes(words, "cp932"):
        return ["cp932"]
    # Signs among digits, as in 35°41’, have no plain letters around them either.
    if sum(byte in _WESTERN_SIGNS for byte in words) > n_high / 2:
        return []
    if _decodes(words, "euc_jp") and re.search("[ぁ-ヶ]{2}|[都道府県市区町村] ", words.decode("euc_jp") + " "):
        return ["euc_jp"]
    from charset_normalizer import from_bytes

    return [match.encoding for match in from_bytes(words, cp_isolation=_DETECTABLE_CODE_PAGES)]
