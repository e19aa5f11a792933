"""Headless Chromium by its command line, for the tests and the benchmarks."""

import os
import shutil
import subprocess
import tempfile

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
    --disable-component-update --disable-sync --hide-scrollbars"""


def open_in_chromium(page, *flags):
    """What it prints for a local file."""
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [CHROMIUM, *_FLAGS.split(), f"--user-data-dir={profile}", *flags]
        command += ["--no-sandbox"] * as_root + [page.resolve().as_uri()]
        done = subprocess.run(command, capture_output=True, timeout=180, check=True)
    return done.stdout.decode()
