from dataclasses import replace
from html.parser import HTMLParser

import numpy as np

import acfem


class Tags(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.found, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.found.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_the_report_is_self_contained_and_keeps_text_as_text(written, tmp_path):
    hostile = "=<script>alert(1)</script> & $x^$"
    table = {"potential.file": np.array([hostile, "b"]), "gamma": np.array([1.0, 2.0])}
    values = written[0].values | {"varied": ["potential.file"], "answer": "gamma"}
    acfem.write_result(
        replace(written[0], values=values, tables={"sweep": table}, warnings=(hostile,), scenario={"file": hostile}),
        tmp_path,
    )
    page = Tags((tmp_path / "report.html").read_text())
    assert not {"script", "link"} & {tag for tag, _ in page.found} and page.text.count(hostile) == 3
    assert {attributes["src"][:5] for tag, attributes in page.found if tag == "img"} == {"data:"}
    assert written[0].reason in page.text and "atomistic quotient" in page.text
    assert f"\n'{hostile}," in (tmp_path / "sweep.csv").read_text()
