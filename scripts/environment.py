"""A private environment for this checkout, made on first use. Needs only the standard library.

Run as a script, it prepares for .ci/run as quickly as it can.
"""

import ctypes.util
import hashlib
import os
import shutil
import subprocess
import sys
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / ".venv"

# Debian and Ubuntu: a virtual screen, Mesa, and what Qt's X11 plugin loads.
_SYSTEM_LIBRARIES = {
    "libgl1": "GL",
    "libegl1": "EGL",
    "libglx-mesa0": "GLX_mesa",
    "libglib2.0-0": "glib-2.0",
    "libdbus-1-3": "dbus-1",
    "libfontconfig1": "fontconfig",
    "libxkbcommon-x11-0": "xkbcommon-x11",
    "libxcb-cursor0": "xcb-cursor",
    "libxcb-icccm4": "xcb-icccm",
    "libxcb-image0": "xcb-image",
    "libxcb-keysyms1": "xcb-keysyms",
    "libxcb-randr0": "xcb-randr",
    "libxcb-render-util0": "xcb-render-util",
    "libxcb-shape0": "xcb-shape",
    "libxcb-xfixes0": "xcb-xfixes",
    "libxcb-xinerama0": "xcb-xinerama",
}
_SYSTEM_EXTRAS = ("xvfb", "xauth", "libgl1-mesa-dri", "fonts-dejavu-core")


def program(name):
    """Return the path of a program in the environment."""
    return str(FOLDER / ("Scripts" if os.name == "nt" else "bin") / name)


def run(*command, **options):
    """Run a command, and stop with its status if it fails."""
    status = subprocess.run(command, check=False, **options).returncode
    if status:
        sys.exit(status)


def install(extras, optional=(), *, tries_uv=False):
    """Install the checkout with these extras, unless that is done and still current.

    An `optional` extra that cannot be installed is named, and left out.
    """
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("napari-gcxgc needs Python 3.11 or newer.")
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = FOLDER / f"installed-{extras}-{digest[:16]}"
    if stamp.exists():
        return
    print(f"Installing into {FOLDER}. This takes a few minutes, once.", file=sys.stderr)
    if not shutil.which(program("pip")):
        venv.create(FOLDER, with_pip=True)
    pip = program("python"), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"
    # Without a compiler, an older wheel is better than the newest source.
    pip = *pip, "--prefer-binary"
    project = "--editable", f".[{extras}]"
    # uv takes seconds where pip takes minutes, but it ignores pip's settings, such as mirrors.
    uv = program("uv"), "pip", "install", "--quiet", "--python", program("python")
    if not (tries_uv and _succeeds(*pip, "uv") and _succeeds(*uv, *project)):
        run(*pip, *project, cwd=ROOT, stdout=sys.stderr)
    for extra in optional:
        if not _succeeds(*pip, "--editable", f".[{extra}]"):
            print(f"The {extra} reader could not be installed. All else works.", file=sys.stderr)
    stamp.touch()


def _succeeds(*command):
    return not subprocess.run(command, cwd=ROOT, capture_output=True).returncode


def screen_prefix():
    """Return what must precede a command that opens windows: on headless Linux, Xvfb."""
    if sys.platform != "linux":
        return []
    headless = not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
    has_libraries = all(map(ctypes.util.find_library, _SYSTEM_LIBRARIES.values()))
    has_screen = not headless or (shutil.which("xvfb-run") and shutil.which("xauth"))
    if not (has_libraries and has_screen):
        packages = [*_SYSTEM_LIBRARIES, *_SYSTEM_EXTRAS]
        if not shutil.which("apt-get"):
            sys.exit(f"Install your system's equivalents of: {' '.join(packages)}")
        needs_sudo = os.geteuid() != 0
        if needs_sudo and not (os.environ.get("CI") or _may_install(packages)):
            sys.exit(f"Install them first: sudo apt-get install {' '.join(packages)}")
        apt = ["sudo"] * needs_sudo + ["env", "DEBIAN_FRONTEND=noninteractive", "apt-get"]
        run(*apt, "update", "-qq")
        run(*apt, "install", "-y", "-qq", "--no-install-recommends", *packages)
    return ["xvfb-run", "-a", "-s", "-screen 0 1920x1080x24"] if headless else []


def _may_install(packages):
    print(f"The viewer's tests need these system packages: {' '.join(packages)}", file=sys.stderr)
    try:
        return input("Install them with sudo apt-get? [y/N] ").strip().lower() in ("y", "yes")
    except EOFError:
        return False


if __name__ == "__main__":
    with ThreadPoolExecutor() as pool:
        installing = pool.submit(install, "all,dev", tries_uv=True)
        screen_prefix()
        installing.result()
