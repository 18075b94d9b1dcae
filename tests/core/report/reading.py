"""A report as its reader finds it."""

from base64 import b64decode
from html.parser import HTMLParser
from xml.etree import ElementTree


class Report(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.elements, self._sections, self._section = [], {}, "head"
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        if tag in ("section", "header", "footer"):
            self._section = dict(attributes).get("id", tag)
        if tag in ("td", "th", "li", "dd", "div"):
            self.handle_data(" ")

    def handle_data(self, data):
        self._sections[self._section] = self._sections.get(self._section, "") + data

    @property
    def sections(self):
        return {name: " ".join(text.split()) for name, text in self._sections.items()}

    @property
    def urls(self):
        return [
            given[name] for _, given in self.elements for name in ("src", "href") if name in given
        ]

    @property
    def figures(self):
        """By description, the texts in each. One that is no well-formed SVG raises."""
        return {
            given["alt"]: svg_texts(unpacked(given["src"]))
            for tag, given in self.elements
            if tag == "img"
        }


def unpacked(data_url):
    return b64decode(data_url.partition(",")[2])


def svg_texts(svg):
    return [text.text for text in ElementTree.fromstring(svg).iterfind(".//{*}text")]
