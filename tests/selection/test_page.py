"""Results as records and as a page of HTML."""

import csv
import json
import math
from html.parser import HTMLParser

import aeajax

HOSTILE = '<script>alert(1)</script><img src="x"> $\\frac$ &amp;'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.texts = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def study():
    def simulate(design, rng):
        return {HOSTILE: rng.normal(10 + design["mean"])}

    designs = [{"mean": mean, "=rule": "=1+1"} for mean in (0, 5)]
    return aeajax.select(simulate, designs, 30, objective=HOSTILE, names=["today", HOSTILE], baseline="today", seed=77)


def test_the_page_stands_alone_and_text_stays_text(tmp_path):
    study().to_html(tmp_path / "page.html")
    page = Page(tmp_path / "page.html")
    assert not page.tags & {"script", "link", "iframe"}
    assert [source[:22] for source in page.sources] == ["data:image/png;base64,"]
    assert {HOSTILE, "77", "gain in %"} <= set(page.texts)
    assert f"aeajax {aeajax.__version__}" in page.texts[-3]


def test_records_and_the_csv_have_each_factor(tmp_path):
    (result := study()).to_csv(tmp_path / "designs.csv")
    assert [(row["mean_"], row["=rule"]) for row in result.records()] == [(0, "=1+1"), (5, "=1+1")]
    row = next(csv.DictReader((tmp_path / "designs.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert (row["mean_"], row["'=rule"]) == ("0", "'=1+1")


def test_the_items_of_any_plain_design_are_valid_json(cli, tmp_path):
    designs = [{"key": b"x", "pairs": {(1, 2): 3}, "caps": (math.inf, 1), "failures": n} for n in (5, 6)]
    aeajax.select(lambda design, rng: rng.normal(), designs, 12, path=tmp_path / "study.db")
    first = json.loads(cli("show", tmp_path / "study.db", "--json")[1])["designs"][0]
    assert (first["key"], first["pairs"], first["caps"]) == ("b'x'", {"(1, 2)": 3}, [None, 1])
    assert (first["failures"], first["failures_"]) == (0, 5)


def test_a_sentence_names_a_long_design_whole_or_shows_the_cut():
    def said(rule):
        designs = [{"rule": rule, "buffer": buffer} for buffer in (4, 40)]
        result = aeajax.select(lambda design, rng: rng.normal(design["buffer"]), designs, 60, baseline=designs[0])
        return str(result).splitlines()[1]

    assert said("x" * 36).startswith(f"{ {'rule': 'x' * 36, 'buffer': 40} } is shown to beat")
    assert "x … x" in (line := said("x" * 500))
    assert "'buffer': 40} is shown to beat" in line
