"""The page's server in a process of its own, and Chromium. Tests use these too."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from playwright.sync_api import Browser, sync_playwright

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


@contextmanager
def site(
    index: object, *options: object, program: Sequence[str] = ("-m", "arbordex"), **how: Any
) -> Iterator[str]:
    arguments = [sys.executable, *program, "web", str(index), "--port", "0", *map(str, options)]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, **how) as child:
        try:
            yield re.findall(r"http://\S+", child.stderr.readline())[0]
        finally:
            child.terminate()


@contextmanager
def chromium(*flags: str) -> Iterator[Browser]:
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=PATH, args=[*_FLAGS, *flags])
