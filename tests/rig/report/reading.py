"""A report read back: its text, its tables and its figures."""

import base64
import gzip
import html
import json
import re


class Report:
    def __init__(self, markup):
        self.markup = markup.split("</head>")[-1].partition("<script")[0]

    def part(self, name):
        return Report(re.search(rf'(?s)<(\w+)[^>]* id="{name}">.*?</section>', self.markup)[0])

    @property
    def text(self):
        return " ".join(html.unescape(re.sub(r"<[^>]*>", "", self.markup)).split())

    @property
    def tables(self):
        return [
            [
                [Report(cell).text for cell in re.findall(r"(?s)<t[hd][ >].*?</t[hd]>", row)]
                for row in re.findall(r"(?s)<tr>.*?</tr>", table)
            ]
            for table in re.findall(r"(?s)<table.*?</table>", self.markup)
        ]

    @property
    def figures(self):
        packed = re.findall(r'data-figure="([^"]+)"', self.markup)
        return [json.loads(gzip.decompress(base64.b64decode(one))) for one in packed]

    def lines(self, label):
        """The first panel with that label, as {name: (x, y)}."""
        for figure in self.figures:
            for panel in figure["panels"]:
                if panel["label"] == label:
                    return {s["name"]: (figure["xs"][s["x"]], s["y"]) for s in panel["series"]}
        raise AssertionError(f"no panel {label}")
