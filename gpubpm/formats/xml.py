"""XML, with entity bombs refused."""

import re
from xml.etree import ElementTree

from ..errors import InputError

MAX_EXPANSION = 1_000_000  # characters that entities may add; drawing programs use a few for namespaces


def check_entities(text: str) -> None:
    plain = re.findall(r"""<!ENTITY\s+[\w.-]+\s+("[^"&%<]*"|'[^'&%<]*')\s*>""", text)
    if len(plain) < text.count("<!ENTITY") or max(map(len, plain), default=0) * text.count("&") > MAX_EXPANSION:
        raise InputError(
            f"refused as an XML entity bomb: entities must be plain text, and add at most {MAX_EXPANSION:,} characters"
        )


def parse_xml(text: str) -> ElementTree.Element:
    check_entities(text)
    try:
        return ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*\?>", "", text))  # it is decoded already
    except ElementTree.ParseError as error:
        raise InputError(f"not valid XML, or cut off ({error})") from None
