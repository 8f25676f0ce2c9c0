"""Build the command from its subcommands, and put warnings and errors on one line each."""

import dataclasses
import importlib
import inspect
import io
import os
import sys
import typing
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import jax
import typer

import jaxfcg
from jaxfcg.cli import cache
from jaxfcg.core import dialect, interrupts
from jaxfcg.io.guards import plain

_EXPECTED = (ValueError, TypeError, MemoryError, OSError, ImportError)


def run(commands: tuple[str, ...], args: list[str]) -> int:
    """Run one subcommand and return the exit status."""
    jax.config.update("jax_enable_x64", True)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace", line_buffering=True)
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_top)
    chosen = args[:1] if args and args[0] in commands else []
    try:
        for name in chosen or commands:
            app.command(name)(_with_groups(importlib.import_module(f"jaxfcg.cli.{name}").command))
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = _show_once()
            with cache.kept():
                status = app(args or ["--help"], prog_name="jaxfcg", standalone_mode=False)
        return status if isinstance(status, int) else 0
    except KeyboardInterrupt:
        return interrupts.STATUS
    except Exception as error:
        if os.environ.get("JAXFCG_TRACEBACK"):
            raise
        print(f"error: {plain(_explain(error, chosen), 700)}", file=sys.stderr)
        return getattr(error, "exit_code", 1)


def _explain(error: Exception, chosen: list[str]) -> str:
    if hasattr(error, "format_message"):
        command = " ".join(["jaxfcg", *chosen, "--help"])
        message = error.format_message().replace("Value error, ", "").rstrip(".")
        return f"{message}; see `{command}`"
    if isinstance(error, OSError) and error.strerror:
        where = f"{error.filename}: " if error.filename else ""
        return f"{where}{error.strerror}; check the path, its permissions and the free space"
    if "RESOURCE_EXHAUSTED" in str(error) or "Unable to allocate" in str(error):
        return "out of memory; choose a smaller --shape, or split the data"
    if isinstance(error, _EXPECTED) and str(error):
        return str(error)
    return f"{type(error).__name__}: {error}; set JAXFCG_TRACEBACK=1 to see where this arose"


def _show_once() -> Callable[..., None]:
    seen = set()

    def show(message: Warning | str, *where: Any, **more: Any) -> None:
        if (text := plain(str(message))) not in seen:
            seen.add(text)
            print(f"warning: {text}", file=sys.stderr)

    return show


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxfcg {jaxfcg.__version__}")
        raise typer.Exit


def _top(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Recover functions and images from non-uniform Fourier samples.

    Compiled code is kept in your cache folder. Set JAXFCG_CACHE to another folder, or to off.
    """


def _with_groups(command: Callable[..., Any]) -> Callable[..., Any]:
    """Spread each parameter that is a dataclass into one parameter a field, as Typer wants."""
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command, eval_str=True).parameters.items():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            parameters += inspect.signature(groups[name], eval_str=True).parameters.values()
        else:
            parameters.append(parameter)

    def spread(**values: Any) -> Any:
        made = {
            name: group(**{f.name: values.pop(f.name) for f in dataclasses.fields(group)})
            for name, group in groups.items()
        }
        with dialect.command_line(spread.__annotations__):
            return command(**values, **made)

    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    typing.cast(Any, spread).__signature__ = inspect.Signature(keywords)
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    spread.__doc__ = command.__doc__
    return spread
