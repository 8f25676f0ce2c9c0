"""Every test runs in double precision with strict rank promotion, unless it says otherwise."""

import os
from pathlib import Path

import jax
import pytest

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture(scope="module", autouse=True)
def _quick_compiler(request):
    """Compiling takes most of the time. The numerical core, and new processes, get all of it."""
    core = request.module.__name__ in ("test_nufft", "test_paper", "test_images", "test_inputs")
    jax.config.update("jax_disable_most_optimizations", not core)


@pytest.fixture(scope="session")
def shared():
    """The folder of reference and measured data, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("needs the reference and measured data in ../shared")
    return folder


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """Keep the command line's compiled code out of the user's cache folder."""
    os.environ["JAXFCG_CACHE"] = str(tmp_path_factory.mktemp("cache"))
