"""Small pieces of the messages that the commands, the checks and the report share."""

import unicodedata

_JOINERS = "\u200c\u200d"


def printable(text: str) -> str:
    """Spell out what a terminal would obey: escape codes, line breaks and changes of direction."""
    if text.isprintable():
        return text
    obeyed = ("Cc", "Cf", "Cs", "Zl", "Zp")
    return "".join(
        ascii(each)[1:-1] if unicodedata.category(each) in obeyed and each not in _JOINERS else each for each in text
    )


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
