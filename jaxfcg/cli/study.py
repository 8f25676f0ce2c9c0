"""`jaxfcg study`."""

import csv
import dataclasses
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import jax
import typer
from tqdm import tqdm

from jaxfcg import io, plots, signals, studies
from jaxfcg.cli.options import flag
from jaxfcg.core import checks
from jaxfcg.pipeline import choices
from jaxfcg.pipeline.choices import METHODS, WINDOWS, listed, several
from jaxfcg.plots.studies import study_figure
from jaxfcg.studies import images, lattices
from jaxfcg.studies.cases import LOCATE, PATTERNS

_FAMILIES = {
    name: getattr(signals, f"random_{name}") for name in ("smooth", "piecewise", "phantom")
} | {f"smooth-{ndim}d": partial(signals.random_smooth, ndim=ndim) for ndim in (2, 3)}
_SIGNALS = {
    name.replace("_", "-"): signal
    for name, signal in vars(signals).items()
    if isinstance(signal, signals.Signal | signals.Phantom)
} | _FAMILIES
_PATTERNS = {name: name for name in PATTERNS | images.PATTERNS | lattices.PATTERNS[2]}
_MADE = ("summary.csv", "rates.csv", "study.png")


@dataclasses.dataclass
class Machines:
    """Where the trials run."""

    devices: Annotated[int | None, flag("N", "Split this process's CPU into N devices.")] = None
    coordinator: Annotated[
        str | None, flag("HOST:PORT", "To share the study among processes: where 0 listens.")
    ] = None
    processes: Annotated[int | None, flag("N", "How many processes share it.")] = None
    process_id: Annotated[int | None, flag("I", "Which of them this is, from 0.")] = None

    def start(self) -> None:
        """Set JAX up, before it makes its first array."""
        given = [value is not None for value in (self.coordinator, self.processes, self.process_id)]
        if any(given) and not all(given):
            raise ValueError("--coordinator, --processes and --process-id go together; give all")
        if self.devices is not None:
            jax.config.update("jax_num_cpu_devices", checks.count("--devices", self.devices))
        if self.coordinator is None:
            return
        host, _, port = self.coordinator.rpartition(":")
        if not (host and port.isdecimal() and 0 < int(port) < 1 << 16):
            raise ValueError(f"--coordinator must be like node1:12345; got '{self.coordinator}'")
        local = host in ("localhost", "127.0.0.1", "[::1]")
        jax.distributed.initialize(
            self.coordinator,
            self.processes,
            self.process_id,
            cluster_detection_method="deactivate",
            coordinator_bind_address=self.coordinator if local else None,
        )


def command(
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="The study's folder.")],
    machines: Machines,
    edges: Annotated[
        bool, typer.Option("--edges", help="Study the detection of jumps, not convergence.")
    ] = False,
    signal: Annotated[
        str | None,
        flag("LIST", f"{listed(_SIGNALS)}; a seed follows as in smooth:3."),
    ] = None,
    n: Annotated[str | None, flag("LIST", "Sizes. Default: 16,32,64,128.", "--n")] = None,
    method: Annotated[
        str | None,
        flag(
            "LIST",
            f"{listed(METHODS)}, each with any options, as in banded:weighted=no:ridge=0; with "
            "--edges also locate. Default: frame, or locate.",
        ),
    ] = None,
    r: Annotated[str | None, flag("LIST", "Bandwidths, as in 1,7,log,full,graded.", "--r")] = None,
    pattern: Annotated[str | None, flag("LIST", f"{listed(_PATTERNS)}. Default: jittered.")] = None,
    jitter: Annotated[str | None, flag("LIST", "The largest shift. Default: 0.25.")] = None,
    snr: Annotated[str | None, flag("LIST", "In dB; inf, the default, is exact data.")] = None,
    trials: Annotated[int | None, flag("N", "A case. Default: 100, or 20 for edges.")] = None,
    seed: Annotated[int | None, flag("N", "Of all random numbers. Default: 0.")] = None,
    modes: Annotated[float | None, flag("X", "The highest mode over n. Default: 1.")] = None,
    window: Annotated[str | None, flag("LIST", f"{listed(WINDOWS)}; as in gaussian:0.3.")] = None,
    spokes: Annotated[str | None, flag("LIST", "For an image and --pattern radial.")] = None,
    coverage: Annotated[
        float | None, flag("P", "Also measure how much the error bars hold; 0.9 for 90% ones.")
    ] = None,
    within: Annotated[
        float | None, flag("X", "--edges: how near a find must be. Default: 0.01.")
    ] = None,
    epsilon: Annotated[float | None, flag("X", "--edges: the jump function's width.")] = None,
    memory: Annotated[float | None, flag("GB", "Default: half of the machine's.")] = None,
    chunk: Annotated[int | None, flag("N", "Trials at once on each device.")] = None,
) -> None:
    """Measure how the error falls with n, over random patterns and noise.

    Lists are separated by commas, and every combination is run. The folder gets trials.csv,
    summary.csv, rates.csv, study.png and settings.json. To resume, give the same command again.
    """
    if not edges and (within, epsilon) != (None, None):
        raise ValueError("--within and --epsilon are for a study of jumps; add --edges")
    if edges and spokes is not None:
        raise ValueError("--spokes is for a study of images; leave out --edges")
    if edges and coverage is not None:
        raise ValueError("--coverage is for a study of convergence; leave out --edges")
    machines.start()
    windows = _named("window", window, WINDOWS)
    arguments = {
        "signal": signal and {name: _signal(name) for name in several("signal", signal, str)},
        "n": several("n", n, int),
        "method": _named("method", method, METHODS | {LOCATE: LOCATE}),
        "r": several("r", r, choices.value),
        "pattern": _named("pattern", pattern, _PATTERNS),
        "jitter": several("jitter", jitter, float),
        "snr": several("snr", snr, float),
        "trials": trials,
        "seed": seed,
        "modes": modes,
        "window": windows[0] if len(windows) == 1 else windows,
        "spokes": several("spokes", spokes, int),
        "coverage": coverage,
        "within": within,
        "epsilon": epsilon,
    }
    given: Any = {name: v for name, v in arguments.items() if v is not None and v != []}
    leads = jax.process_index() == 0
    if leads and out.is_dir() and not (out / "settings.json").exists():
        for name in filter(lambda name: (out / name).exists(), _MADE):
            raise ValueError(f"{out / name} is not from a study; move it, or choose another folder")

    progress = _Progress(leads)
    try:
        run: Any = studies.detection if edges else studies.convergence
        study = run(**given, folder=out, memory=memory, chunk=chunk, progress=progress)
    except KeyboardInterrupt:
        tqdm.write("interrupted; the same command resumes")
        raise
    finally:
        progress.close()
    if leads:
        _write(study.summary(), out / "summary.csv")
        _write(study.rates(), out / "rates.csv")
        plots.save(study_figure(study), out / "study.png")
        print(f"{study}\n\nwrote trials.csv, {', '.join(_MADE)} and settings.json in {out}")


class _Progress:
    def __init__(self, shown: bool) -> None:
        self.shown = shown
        self.bar: Any = None

    def __call__(self, done: int, total: int) -> None:
        if self.bar is None:
            if done and self.shown:
                print(f"resuming: {done:,} of {total:,} trials are done")
            hidden = None if self.shown else True
            self.bar = tqdm(
                None, "compiling", total, False, unit="trial", disable=hidden, initial=done
            )
        else:
            self.bar.set_description("running", refresh=False)
            self.bar.update(done - self.bar.n)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()


def _signal(text: str) -> Any:
    found, seed = choices.look_up("signal", text, _SIGNALS)
    family = any(found is draw for draw in _FAMILIES.values())
    if not family and not seed:
        return found
    if (
        len(seed) != 1
        or not seed[0].isdecimal()
        or isinstance(found, signals.Signal | signals.Phantom)
    ):
        raise ValueError(f"--signal takes a seed after {' or '.join(_FAMILIES)}; got '{text}'")
    return found(int(seed[0]))


def _named(option: str, text: str | None, known: dict[str, Any]) -> list:
    return [choices.make(option, name, known) for name in several(option, text, str)]


def _write(rows: list[dict[str, Any]], path: Path) -> None:
    with io.atomic(path) as draft, open(draft, "w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
