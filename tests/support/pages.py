"""Read a report as its reader would."""

import re
from html.parser import HTMLParser


class Page(HTMLParser):
    """The report of `result`: its `source`, its visible `text`, and its `tags` and `attributes`."""

    def __init__(self, result, folder, **options):
        super().__init__()
        path = folder / "report.html"
        result.report(path, **options)
        self.source = path.read_text(encoding="utf-8")
        self.tags, self.attributes, self.pieces = set(), [], []
        self.feed(self.source)
        self.text = " ".join("".join(self.pieces).split())
        assert not re.search(r"\b(nan|inf|None)\b", self.text.partition("How to reproduce")[0])
        assert "nan" not in "".join(value for _, value in self.attributes).split("%")

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.attributes += attrs

    def handle_data(self, data):
        if self.lasttag != "style":
            self.pieces.append(data)
