"""XML without entities or external files, and with the place of each element."""

from __future__ import annotations

import re
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from semiparse.errors import InputError
from semiparse.formats.text import Source


class Document:
    """A parsed XML file. Faults in it are raised as `error`."""

    def __init__(self, source: Source, error: type[InputError]):
        self._error, self._places = error, dict[Element, tuple[int, int]]()
        places, depth = self._places, [0]

        class Builder(TreeBuilder):
            def start(self, tag: str, attributes: dict[str, str]) -> Element:
                element = super().start(tag, attributes)
                places[element] = expat.CurrentLineNumber, expat.CurrentColumnNumber + 1
                depth[0] += 1
                source.limits.check("max_nesting", depth[0], "the depth of the XML")
                return element

            def end(self, tag: str) -> Element:
                depth[0] -= 1
                return super().end(tag)

        parser = DefusedXMLParser(target=Builder())
        expat = parser.parser
        try:
            parser.feed(re.sub(r"\A\s*<\?xml.*?\?>", lambda found: re.sub(".", " ", found[0]), source.text))
            self.root: Element = parser.close()
        except ParseError as fault:
            raise error(
                f"malformed XML: {str(fault).partition(':')[0]}", fault.position[0], fault.position[1] + 1
            ) from None
        except DefusedXmlException:
            raise error(
                "XML entities are not expanded; replace them by their text", expat.CurrentLineNumber, 1
            ) from None

    def line(self, element: Element) -> int:
        """The line on which an element starts."""
        return self._places[element][0]

    def error(self, element: Element, message: str) -> InputError:
        """An error at an element."""
        return self._error(message, *self._places[element])

    def attribute(self, element: Element, name: str) -> str:
        """The value of an attribute that the element must have."""
        if not (value := element.get(name)):
            raise self.error(element, f'<{element.tag}> needs {name}="..."')
        return value
