"""Pages as a real browser lays them out."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

PROBE = """<meta charset="utf-8"><body><script>
function report(frame) {
  const page = frame.contentDocument, images = [...page.images];
  document.body.append("RESULT" + JSON.stringify({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    images: images.filter(image => image.naturalWidth > 0 && image.width > 250).length,
    broken: images.filter(image => !image.naturalWidth).length,
    verdict: page.querySelector("#verdict h2").getBoundingClientRect().bottom,
  }));
}
</script>"""


def layouts(page, folder):
    """At desktop and at phone width: the overflow, the counts of images, and where the verdict's heading ends."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        assert not os.environ.get("RBWAVE_REQUIRE_BROWSER")
        pytest.skip("chromium is not installed")
    frame = '<iframe style="width:{}px;height:700px" onload="report(this)" srcdoc="{}"></iframe>'
    frames = "".join(frame.format(width, html.escape(page)) for width in (1280, 360))
    (folder / "probe.html").write_text(PROBE + frames, encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync dump-dom" + " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={folder / 'profile'}"]
    done = subprocess.run([*command, (folder / "probe.html").as_uri()], capture_output=True, timeout=120)
    results = [json.loads(found) for found in re.findall(rb"RESULT(\{.*?\})", done.stdout)]
    assert len(results) == 2
    return results
