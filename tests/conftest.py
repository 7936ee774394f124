import signal
import sys
import warnings

import hypothesis
import pytest
from cases import SAMPLES
from stand_in import StandIn

import gpubpm
from gpubpm.backends import choose_backend
from gpubpm.cli import main
from gpubpm.errors import note_once

hypothesis.settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=30)
hypothesis.settings.load_profile("quick")


@pytest.fixture
def stand_in(monkeypatch, tmp_path_factory):
    """Call it to put a stand-in in CuPy's place."""
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # Gmsh undoes this, and a stopped device would then kill the tests
    made, cache = [], tmp_path_factory.mktemp("cache")

    def install(**options):
        note_once.cache_clear()
        monkeypatch.setenv("CUPY_CACHE_DIR", str(cache))
        made.append(StandIn(**options))
        monkeypatch.setitem(sys.modules, "cupy", made[-1])
        return made[-1]

    yield install
    for each in made:
        each.close()


@pytest.fixture(params=["numpy", "cpu", "stand-in", "cuda"])
def backend(request, stand_in):
    """Each backend's name. `cuda` runs wherever there is a GPU."""
    if request.param == "stand-in":
        stand_in(shuffle=1)
        return "cuda"
    if request.param == "cuda":
        try:
            choose_backend("cuda")
        except gpubpm.InputError:
            pytest.skip("no GPU")
    return request.param


@pytest.fixture
def samples():
    if not SAMPLES.is_dir():
        pytest.skip("the sample files are not beside the checkout")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the coordinates look like")
        yield SAMPLES


@pytest.fixture(scope="session")
def occ():
    """For tests that need true faces."""
    pytest.importorskip("OCP.gp", exc_type=ImportError)


@pytest.fixture
def gmsh():
    try:
        import gmsh
    except (ImportError, OSError) as error:
        pytest.skip(f"Gmsh does not load: {error}")
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in an empty folder. Gives the status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
