"""Whatever a user wrote is only ever text in a page."""

from html.parser import HTMLParser

from hypothesis import example, given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from imu_cal_nav.evaluation.reports.page import Page, cell_text


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)


def page_of(text):
    page = Page(text)
    page.heading(text)
    page.text(text)
    page.notes([text, text])
    page.facts([(text, text)])
    page.table([text], [[text]])
    return page


@given(st.text("<>&\"'/=;#ab $\\é", min_size=1))
@example("</title><b>x</b> &amp; <!--")
def test_text_never_becomes_markup(text):
    parsed = Parsed(page_of(text).html())
    assert parsed.tags == Parsed(page_of("plain").html()).tags
    assert parsed.texts.count(text) == 9


def test_a_figure_is_embedded_and_its_caption_stays_text():
    page = Page("title")
    page.figure(Figure(figsize=(1, 1)), '" title="x')
    (image,) = [attrs for tag, attrs in Parsed(page.html()).tags if tag == "img"]
    assert image["src"].startswith("data:image/png;base64,iVBOR")
    assert image["alt"] == '" title="x'


def test_a_file_name_that_is_not_unicode_can_be_written(tmp_path):
    Page(b"caf\xe9.csv".decode(errors="surrogateescape")).write(tmp_path / "page.html")
    assert "caf\\udce9.csv" in (tmp_path / "page.html").read_text()


def test_cells():
    values = [0.012345, 1234.5, 7, None, float("nan"), "x"]
    assert [cell_text(v) for v in values] == ["0.0123", "1234", "7", "–", "–", "x"]
