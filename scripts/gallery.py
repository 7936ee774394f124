"""Draw the pictures of the docs: each command of the gallery, and the page of `inspect`."""

import re
import shlex
import tempfile

from pages import DOCS

from gpubpm.cli import main

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        commands = re.findall(r"^gpubpm (.*)", (DOCS / "gallery.md").read_text(encoding="utf-8"), re.MULTILINE)
        commands += [f"mesh examples/bracket.svg --nodes 900 --start random --checkpoint {folder}/run.h5"]
        commands += [f"inspect {folder}/run.h5 --plot docs/images/inspect.png"]
        raise SystemExit(max(main(shlex.split(command)) for command in commands))
