"""Takes people out of notes and warnings, which run folders keep as finished sentences.

A sentence quotes a user's text with `repr`. Only quotes are touched, so figures and our own words stay as they are.
"""

import ast
import re
from collections.abc import Callable

WITHHELD = "(withheld)"
_ESCAPE = r"\\(?:[\\'nrt]|x[0-9a-f]{2}|u[0-9a-f]{4}|U000[0-9a-f]{5}|U0010[0-9a-f]{4})"
_QUOTE = rf"""'(?:[^'\\\n\r\0]|{_ESCAPE})*'|"(?:[^"\\\n\r\0]|{_ESCAPE})*\""""
# After these words a quote is a ranker, even if an item has the same label.
_OF_RANKERS = r"(?:\b[Rr]ankers?:?|answers of|and kept:|they are now|(?:ranker|case), such as) "
_LISTING = re.compile(
    rf'\w="[^"]*"|(?P<who>{_OF_RANKERS})?(?<!\w)(?P<quotes>(?:{_QUOTE})(?:, (?:{_QUOTE}))*)'
)
_EXAMPLE = re.compile(r"(Skipped .*?\.) The first: .*", re.DOTALL)  # shows a line or a cell of the file


def withheld(text: str, harmless: Callable[[str], bool], aliases: dict[str, str]) -> str:
    """The text with only `harmless` quotes. A ranker gives way to its alias, and any other to `WITHHELD`."""

    def listing(found: re.Match[str]) -> str:
        if found["quotes"] is None:  # an option, as in rankers="same"
            return found[0]
        shown = []
        for quote in re.findall(_QUOTE, found["quotes"]):
            said = ast.literal_eval(quote)
            if found["who"]:
                shown.append(repr(aliases[said]) if said in aliases else WITHHELD)
            else:
                shown.append(quote if harmless(said) else WITHHELD)
        return (found["who"] or "") + ", ".join(shown)

    return _LISTING.sub(listing, _EXAMPLE.sub(r"\1", text))
