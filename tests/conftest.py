import os
import tempfile

import platformdirs
import pytest
from hypothesis import settings

from labd.inventory.create import create_inventory
from tests.support import needs
from tests.support.card import ForkedCardLab, build_card
from tests.support.desk import Desk
from tests.support.forking import stop_forking
from tests.support.lab import QUICK_RATE, ForkedLab, Lab

# The daemons that tests start must not ask this machine's logind to keep it awake.
os.environ["DBUS_SYSTEM_BUS_ADDRESS"] = "unix:path=/nonexistent"
# Test processes run side by side, where BLAS's idle threads would only spin.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
# They also keep the memory that they free: fetching it anew for each long signal takes a fifth of their time.
os.environ["GLIBC_TUNABLES"] = ":".join(
    f"glibc.malloc.{setting}" for setting in ("hugetlb=1", f"mmap_threshold={32 << 20}", f"trim_threshold={1 << 30}")
)
# Tests that give a program a home of its own would each build Zig's C library again.
os.environ.setdefault("ZIG_GLOBAL_CACHE_DIR", platformdirs.user_cache_dir("zig"))
# The workers of pytest-xdist inherit the folder.
if "PYTEST_XDIST_WORKER" not in os.environ:
    _SIGNALS = tempfile.TemporaryDirectory(prefix="labd-test-signals-")
    os.environ["LABD_TEST_SIGNALS"] = _SIGNALS.name
settings.register_profile("seeded", derandomize=True, max_examples=150, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    # The JACK tests run in real time, so they start first. Meanwhile the other worker's tests of the models compile
    # the kernels, which the system tests' processes then only load. The shortest tests even out the end.
    places = {"test_jack.py": 0, "models": 1, "system": 2, "web": 2}
    items.sort(key=lambda item: places.get(item.path.name, places.get(item.path.parent.name, 3)))


def pytest_sessionstart():
    # Not at the top: NumPy reads the environment as it loads.
    from tests.support.sessions import share_synthesised_signals

    share_synthesised_signals()


def pytest_sessionfinish():
    stop_forking()


@pytest.fixture
def inventory(tmp_path):
    create_inventory(tmp_path / "inventory")
    return tmp_path / "inventory"


@pytest.fixture
def desk(inventory):
    return Desk(inventory.parent)


@pytest.fixture
def lab(tmp_path):
    with ForkedLab(tmp_path, sample_rate=QUICK_RATE) as lab:
        yield lab.start()


@pytest.fixture
def fresh_lab(tmp_path):
    """Every program and worker is a fresh process, and compresses what it stores."""
    with Lab(tmp_path, sample_rate=QUICK_RATE) as lab:
        yield lab.start()


@pytest.fixture(scope="module")
def shared_lab(tmp_path_factory):
    """One daemon for the tests of a module that leave it as they found it."""
    with ForkedLab(tmp_path_factory.mktemp("lab"), sample_rate=QUICK_RATE) as lab:
        yield lab.start()


@pytest.fixture(scope="session")
def card_library(tmp_path_factory):
    needs.programs("cc")
    needs.portaudio()
    needs.header("alsa/pcm_external.h")
    return build_card(tmp_path_factory.mktemp("card"))


@pytest.fixture
def card_lab(tmp_path, card_library):
    with ForkedCardLab(tmp_path, card_library, QUICK_RATE) as lab:
        yield lab.start()
