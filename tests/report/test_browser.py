"""A report in a real browser. The test's own server delivers it, inside a frame whose parent inspects it."""

import html
import json
import os
import re
import shutil
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from scripts.patience import finish
from tests.report import made_up

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
]

INSPECTOR = b"""<!doctype html><meta charset="utf-8"><link rel="icon" href="data:,"><pre></pre>
<script>
function inspect(frame) {
  const page = frame.contentDocument, all = [...page.querySelectorAll("*")];
  document.querySelector("pre").textContent = JSON.stringify({
    title: page.title,
    text: page.body.innerText,
    tags: all.map(element => element.localName),
    links: all.flatMap(element => ["src", "href"].map(name => element.getAttribute(name)?.slice(0, 30) ?? [])),
    fetched: frame.contentWindow.performance.getEntriesByType("resource").map(entry => entry.name),
    widths: [...page.images].map(image => image.naturalWidth),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  });
}
</script>
<iframe src="/report" width="380" onload="inspect(this)"></iframe>"""


@pytest.fixture
def browse(tmp_path):
    """A function from a page to what the browser made of it, and the paths that it asked for."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("install chromium and put it on PATH to check reports in a browser")

    def visit(content):
        pages, asked = {"/": INSPECTOR, "/report": content}, []

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                asked.append(self.path)
                self.send_response(200 if self.path in pages else 404)
                self.send_header("Content-Type", "text/html")
                self.end_headers()
                self.wfile.write(pages.get(self.path, b""))

        with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            command = [browser, *FLAGS, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
            try:
                address = f"http://127.0.0.1:{server.server_port}/"
                page, _ = finish(subprocess.Popen([*command, address], stdout=subprocess.PIPE))
            finally:
                server.shutdown()
        return json.loads(html.unescape(re.search("<pre>(.*?)</pre>", page.decode(), re.S)[1])), asked

    return visit


@pytest.mark.parametrize("policy", [True, False], ids=["as written", "without its security policy"])
def test_a_report_loads_nothing_and_shows_labels_as_text(browse, awkward_report, policy):
    content = awkward_report.read_bytes()
    bare, found = re.subn(b'<meta http-equiv="Content-Security-Policy".*?>', b"", content)
    assert found == 1
    # What the page names is checked first, so that the browser is never sent anywhere else.
    assert not re.search(rb"https?:|url\(|@import", content)
    seen, asked = browse(content if policy else bare)
    assert asked == ["/", "/report"]
    assert seen["fetched"] == []
    assert all(link.startswith(("data:", "#")) for link in seen["links"] if link)
    assert "script" not in seen["tags"]
    assert seen["title"] == "Which items stand out in 8 lists"
    assert all(label in seen["text"] for label in made_up.AWKWARD[:5])
    assert len(seen["widths"]) == seen["tags"].count("figure") > 10
    assert min(seen["widths"]) > 0
    assert seen["overflow"] == 0


def test_the_check_notices_a_label_that_is_not_escaped(browse):
    seen, asked = browse("".join(made_up.AWKWARD[:2]).encode())
    assert seen["title"] == "ran"
    assert "/missing.png" in asked
    assert seen["fetched"]
