"""The engines that compute the transform, and the rule that picks one."""

from importlib.util import find_spec

from jaxfcg.core import checks
from jaxfcg.core.runtime import on_cpu
from jaxfcg.nufft.finufft import Finufft
from jaxfcg.nufft.transform import Nufft

ENGINES: dict[str, type[Nufft] | type[Finufft]] = {"jax": Nufft, "finufft": Finufft}

_LEAST_SAMPLES = 20_000  # below this, importing jax-finufft takes longer than it saves


def available(engine: str) -> bool:
    """Whether this engine can run here."""
    return engine == "jax" or (engine == "finufft" and _installed() and on_cpu())


def choose_engine(engine: str | None, ndim: int, samples: int) -> str:
    """Check `engine`, or pick one. In 1D and 2D the planned JAX transform is the faster."""
    if engine is None:
        heavy = ndim == 3 and samples >= _LEAST_SAMPLES
        return "finufft" if heavy and available("finufft") else "jax"
    checks.choice("engine", engine, ENGINES)
    if engine == "finufft" and not _installed():
        raise ImportError(
            'engine="finufft" needs jax-finufft; run `python -m pip install "jaxfcg[fast]"`, '
            "or leave out engine"
        )
    if not available(engine):
        raise ValueError('engine="finufft" runs on the CPU only; leave out engine')
    return engine


def _installed() -> bool:
    return find_spec("jax_finufft") is not None
