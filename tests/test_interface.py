"""The released interface stays, and its types catch mistakes."""

import importlib
import inspect
import re
import subprocess
import sys

import api
import pytest
from checks import DATA, ROOT

import gpubpm
from gpubpm.cli import parser

RELEASED = (DATA / "interface.txt").read_text().splitlines()


def resolved(name):
    module, _, rest = name.partition(":")
    found = importlib.import_module(module)
    for part in rest.split("."):
        found = getattr(found, part)
    return found


@pytest.mark.parametrize(
    "line", [line for line in RELEASED if ":" in line.split()[0]], ids=lambda line: line.split()[0]
)
def test_a_released_call_still_fits(line):
    """A line lists the arguments as they were: by position up to a `*`, and with their defaults."""
    name, *arguments = line.split("\t")
    found = resolved(name)
    assert found is not None
    now = inspect.signature(found).parameters if arguments else {}
    positional = [each.name for each in now.values() if each.kind == each.POSITIONAL_OR_KEYWORD]
    for k, argument in enumerate(arguments):
        word, _, default = argument.partition("=")
        if word.startswith("*"):
            assert word == "*" or word.lstrip("*") in now
        else:
            assert "*" in arguments[:k] or positional[k] == word
            assert not default or repr(now[word].default) == default
    old = {argument.partition("=")[0].lstrip("*") for argument in arguments}
    assert [each.name for each in now.values() if each.name not in old and each.default is each.empty] == []


@pytest.mark.parametrize(
    "line", [line for line in RELEASED if line.startswith("command")], ids=lambda line: line.split()[1]
)
def test_released_flags(line, capsys):
    _, command, *flags = line.split()
    with pytest.raises(SystemExit):
        parser().parse_args([command, "--help"])
    assert set(flags) <= set(re.findall(r"-[-\w]+", capsys.readouterr().out))


def test_released_attributes():
    domain = gpubpm.Disk()
    mesh = gpubpm.generate(domain, 0.5)
    made = {"domain": domain, "mesh": mesh, "quality": mesh.quality(), "solution": gpubpm.fem.solve(mesh)}
    for _, name, *attributes in (line.split() for line in RELEASED if line.startswith("attributes")):
        assert [each for each in attributes if not hasattr(made[name], each)] == []


def test_the_reference_is_current_and_whole():
    assert (ROOT / "docs" / "api.md").read_text() == api.page(), "run scripts/api.py"
    assert [name for name, found in api.public() if not found.__doc__] == []


@pytest.mark.slow
def test_mypy_passes_the_readme_and_fails_mistakes(tmp_path):
    pytest.importorskip("mypy")
    mistakes = [
        "gpubpm.generate(3, 0.1)",
        "gpubpm.generate(gpubpm.Disk(), nodes='many')",
        "gpubpm.generate(gpubpm.Disk()).write(3)",
        "gpubpm.fem.solve_poisson(gpubpm.generate(gpubpm.Disk()), difusion=2)",
        "gpubpm.genrate",
    ]
    (tmp_path / "right.py").write_text(
        re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    )
    (tmp_path / "wrong.py").write_text("\n".join(["import gpubpm", *mistakes]))
    command = [sys.executable, "-m", "mypy", "--strict", "right.py", "wrong.py"]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert set(re.findall(r"(?m)^(.+:\d+): error", said)) == {f"wrong.py:{k + 2}" for k in range(len(mistakes))}, said
