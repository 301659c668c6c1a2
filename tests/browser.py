"""The page's server in a process of its own, and Chromium."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from playwright.sync_api import Browser, BrowserContext, sync_playwright

PATH = (
    os.environ.get("ARBORDEX_BROWSER")
    or shutil.which("chromium")
    or shutil.which("chromium-browser")
)
_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--use-angle=swiftshader",
    "--disable-gpu-compositing",  # As on any machine without a graphics card.
    "--enable-unsafe-swiftshader",
]
SECRET_URLS: dict[str, str] = {}
"""By the plain address of each site, the one with its secret."""


def log_in(context: BrowserContext, url: str) -> None:
    """Give a browser the cookie of the site that an address lies in, if it lies in one."""
    for plain, with_secret in SECRET_URLS.items():
        if url.startswith(plain):
            context.request.get(with_secret)


@contextmanager
def site(
    index: object, *options: object, program: Sequence[str] = ("-m", "arbordex"), **how: Any
) -> Iterator[str]:
    arguments = [sys.executable, *program, "web", str(index), "--port", "0", *map(str, options)]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, **how) as child:
        try:
            announced = re.findall(r"http://\S+", child.stderr.readline())[0]
            url = announced.partition("?")[0]
            SECRET_URLS[url] = announced
            yield url
        finally:
            child.terminate()


@contextmanager
def chromium(*flags: str) -> Iterator[Browser]:
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=PATH, args=[*_FLAGS, *flags])
