"""The page of all the examples in Chromium: no text overlaps, and nothing is cut off. It needs `rel` on the path."""

import html
import json
import re
import subprocess
from pathlib import Path

import pytest

HERE = Path(__file__).parent
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]


@pytest.fixture(scope="module")
def page():
    command = ["rel", "run", HERE.parent.parent / "examples", "--format", "html"]
    return subprocess.run(command, check=True, capture_output=True, encoding="utf-8").stdout


# An A4 sheet is 673 pixels wide within its margins.
@pytest.mark.parametrize(("width", "medium"), [(1200, "screen"), (375, "screen"), (673, "print")])
def test_nothing_overlaps_or_is_cut_off(page, tmp_path, width, medium):
    page = re.sub('<meta http-equiv="Content-Security-Policy".*', "", page)
    page = page.replace(f"@media {medium} {{", "@media all {") + f"<script>{(HERE / 'measure.js').read_text()}</script>"
    # A window cannot be as narrow as a phone, but a frame can.
    frame = f'<pre id="faults"></pre><iframe width="{width}" height="800" srcdoc="{html.escape(page)}"></iframe>'
    (tmp_path / "page.html").write_text(f'<meta charset="utf-8">{frame}', encoding="utf-8")
    browser = ["chromium", "--headless", "--disable-gpu", "--no-sandbox", "--hide-scrollbars", *OFFLINE]
    command = [*browser, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom", (tmp_path / "page.html").as_uri()]
    shown = subprocess.run(command, check=True, capture_output=True, encoding="utf-8", timeout=120).stdout
    found = json.loads(html.unescape(re.search('<pre id="faults">(.*?)</pre>', shown)[1]))
    assert found["faults"] == []
    assert found["pictures"] > 40
