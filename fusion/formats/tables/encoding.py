"""Finding a text file's encoding, and converting its bytes to UTF-8."""

import codecs
import re

from fusion.core.errors import InputError, OptionError
from fusion.core.notices import warn

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BYTE_ORDER_MARK = "\ufeff"
_REPLACEMENT_CHARACTER = "\ufffd"

# UTF-16 without a mark is recognised from this many bytes at the start of a file.
_UTF16_SAMPLE_BYTES = 400

# The code pages that a guess chooses among: those of Windows, DOS, East Asia and old Macs.
_CODE_PAGES = [
    *(f"cp{number}" for number in range(1250, 1258)),
    *("cp850", "cp866", "cp874", "cp932", "cp949", "cp950", "gb18030", "mac_roman"),
]
_WESTERN_CODE_PAGE = "cp1252"
# A code page is guessed from up to this many distinct words that are not ASCII.
_SAMPLE_WORDS = 2000
_NON_ASCII_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*")
# The signs that text which was decoded as Western is in some other code page.
_NOT_WESTERN = (
    r"\ufffd"  # A byte has no character.
    r"|[^\x00-\x7f]{4}"  # Four characters in a row are not ASCII.
    r"|[a-z][\x80-\xbf\u0152-\u2017\u201a-\u2122][a-z]"  # A symbol is inside a word.
)


def to_utf8(raw: bytes, name: str, encoding: str | None) -> bytes:
    """Convert a text file's bytes to UTF-8, without byte order marks.

    Args:
        raw: The file's bytes.
        name: What messages call the file.
        encoding: The value of --encoding. It applies only to a file that is not evidently Unicode.
            Without it, such a file's code page is guessed, with a warning.
    """
    codec = _codec_by_byte_order_mark(raw) or _unmarked_utf16(raw)
    if codec is None and b"\0" not in raw:
        if raw.isascii():
            return raw
        # Text in a code page is hardly ever valid UTF-8, so one flag can serve mixed files.
        is_utf8 = _is_mostly_utf8(raw)
        codec = "utf-8" if is_utf8 else (encoding or _guess_code_page(raw, name))

    # Only a file with null bytes has no codec yet. Latin-1 lets it reach the check for them below.
    codec = codec or encoding or "latin-1"
    try:
        text = raw.decode(codec)
    except LookupError:
        raise OptionError(f"--encoding {codec} is not an encoding, such as cp1252.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name}, line {line}: not valid {codec}. Save it again as UTF-8."
        ) from None
    if "\0" in text:
        raise InputError(f"{name} is damaged or not a text table: it holds null bytes.")
    # Files that were joined end to end have a mark in the middle too.
    return text.replace(_BYTE_ORDER_MARK, "").encode()


def _codec_by_byte_order_mark(raw: bytes) -> str | None:
    for mark, codec in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return codec
    return None


def _unmarked_utf16(raw: bytes) -> str | None:
    """Return the codec of UTF-16 that has no byte order mark, or None for other text.

    One of the two bytes of each ASCII character is null, and it is always the same one.
    """
    sample = raw[:_UTF16_SAMPLE_BYTES]
    even_nulls = sample[0::2].count(0)
    odd_nulls = sample[1::2].count(0)
    fewer, more = sorted([even_nulls, odd_nulls])
    is_half_ascii = more >= len(sample) / 4
    is_one_sided = fewer <= more / 4
    if not (is_half_ascii and is_one_sided):
        return None
    return "utf-16-be" if even_nulls > odd_nulls else "utf-16-le"


def _is_mostly_utf8(raw: bytes) -> bool:
    """Tell whether bytes are UTF-8, or are so for most of the characters that are not ASCII.

    A stray byte is then reported, rather than turning all the other accents into nonsense.
    """
    text = raw.decode(errors="replace")
    n_faults = text.count(_REPLACEMENT_CHARACTER)
    if not n_faults:
        return True
    n_non_ascii = len(text) - len(text.encode("ascii", "ignore"))
    # Valid UTF-8 may hold replacement characters of its own, which were counted as faults.
    return n_non_ascii > 2 * n_faults or _decodes(raw, "utf-8")


def _decodes(raw: bytes, codec: str) -> bool:
    try:
        raw.decode(codec)
    except UnicodeDecodeError:
        return False
    return True


def _guess_code_page(raw: bytes, name: str) -> str:
    """Guess the code page of text that is not Unicode, and warn with a word as it was read."""
    from charset_normalizer import from_bytes

    words = list(dict.fromkeys(_NON_ASCII_WORD.findall(raw)))[:_SAMPLE_WORDS]
    sample = b" ".join(words)

    # Detectors are unreliable on a few accents, so prefer the commonest page where it reads well.
    candidates = [_WESTERN_CODE_PAGE, "latin-1"]  # Latin-1 can decode any bytes.
    if re.search(_NOT_WESTERN, sample.decode(_WESTERN_CODE_PAGE, "replace")):
        detected = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        if detected:
            candidates.insert(0, detected.encoding)
    codec = next(candidate for candidate in candidates if _decodes(raw, candidate))

    example = words[0].decode(codec, "replace")
    warn(
        f"{name} is not UTF-8, and was read as {codec}. If '{example}' looks wrong, add "
        "--encoding NAME."
    )
    return codec
