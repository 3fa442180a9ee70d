import gc
import os
import shutil
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings
from psims.controlled_vocabulary.controlled_vocabulary import obo_cache

from ionsearch import SearchSettings, search
from ionsearch.evaluation.simulation import simulate
from ionsearch.formats import exports

HOSTILE = 'a "b" & </script><script>alert(1)</script> $x$ 試料'

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")
gc.set_threshold(100_000)  # as the command line does
obo_cache.use_remote = False  # the readers that check our files would download vocabularies


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and the yardstick, which lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the real data in ../shared is absent")
    return folder


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """The demo's sample, searched with every export. One planted phosphopeptide has a hostile title."""
    folder, sample = tmp_path_factory.mktemp("simulated"), simulate()
    name = sample.truth.filter(planted="Phospho")["spectrum_id"][0]
    (folder / "run.mgf").write_text(sample.mgf.replace(f"TITLE={name}\n", f"TITLE={HOSTILE}\n"), "utf-8")
    (folder / "db.fasta").write_text(sample.fasta.replace(">", "><img/src=x/onerror=alert(1)>"))
    settings = SearchSettings(export=exports.NAMES, keep_all=True)
    result = search(folder / "run.mgf", folder / "db.fasta", settings, out=folder / "out")
    return SimpleNamespace(result=result, psms=result.psms, out=folder / "out", title=HOSTILE)


@pytest.fixture(scope="module")
def browse():
    """Opens a page in headless Chromium. A script error, a dialog or a request fails the test."""
    if not (chromium := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Debian's chromium is not installed")
    from playwright.sync_api import sync_playwright

    @contextmanager
    def opened(path):
        page, faults = browser.new_page(offline=True), []
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda request: request.url.startswith("http") and faults.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        yield page
        page.close()
        assert faults == []

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-gpu", "--disable-quic"]
        )
        yield opened
