"""The `gramserve` command. A command imports the engine only when it runs, so --help is quick."""

import gc
import importlib.metadata
import inspect
import io
import itertools
import os
import signal
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from gramserve.internal.files import NO_ROOM
from gramserve_client.protocol.errors import spell_options_as_flags
from gramserve_service import logs
from gramserve_service.cli import (
    arrange,
    build,
    classify,
    compare,
    filter,
    info,
    loadtest,
    memory,
    overlap,
    query,
    rescore,
    search,
    serve,
    verify,
    warmup,
)
from gramserve_service.cli.declared import with_groups
from gramserve_service.cli.overwriting import ending_if_overwritten
from gramserve_service.settings import UsageError

_OBJECTS_BETWEEN_COLLECTIONS = 50_000
"""At Python's default, collecting takes a sixth of the time to start."""

_SERVERS = "serve", "gateway"
"""These map copies of their models, and must have no thread when they fork."""

_SECTIONS: dict[str, list[Any]] = {
    "Build and serve": [
        build.build,
        build.mix,
        serve.serve,
        serve.gateway,
        memory.memory,
        warmup.warmup,
    ],
    "Query": [
        query.logprob,
        query.perplexity,
        query.score,
        query.count,
        query.next_words,
        rescore.rescore,
        filter.filter,
    ],
    "Search a corpus": [build.index, search.find, search.phrases, overlap.overlap],
    "Inspect and measure": [
        info.info,
        verify.verify,
        build.export,
        compare.compare,
        loadtest.loadtest,
    ],
    "Experiments from the papers": [build.train_classifier, classify.classify, arrange.arrange],
}


def _name_of(command: Callable[..., None]) -> str:
    return command.__name__.removesuffix("_words").replace("_", "-")


class _GroupedHelp(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for title, commands in _SECTIONS.items():
            with formatter.section(title):
                rows = [(f"{_name_of(each):16}", inspect.getdoc(each)) for each in commands]
                formatter.write_dl(rows)


app = typer.Typer(
    cls=_GroupedHelp,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _command in itertools.chain(*_SECTIONS.values()):
    if _command is not memory.memory:
        app.command(_name_of(_command))(with_groups(_command))
_memory_app = typer.Typer(callback=memory.memory, no_args_is_help=True, rich_markup_mode=None)
for _name, _command in memory.COMMANDS.items():
    _memory_app.command(_name)(with_groups(_command))
app.add_typer(_memory_app, name="memory")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"gramserve {importlib.metadata.version('gramserve')}")
        raise typer.Exit


@app.callback()
def _root(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Compile n-gram language models, serve them and query them."""
    if context.invoked_subcommand not in _SERVERS:
        context.with_resource(ending_if_overwritten())


def _unwind_on_signals() -> None:
    """Make each signal that asks us to stop an exception, so that what was begun is cleaned up."""
    stops = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        stops.append(signal.SIGHUP)
    for stop in stops:
        signal.signal(stop, signal.default_int_handler)


def _explained(error: OSError) -> str:
    """The files that we open name themselves in their errors, which leaves standard output."""
    if error.errno not in NO_ROOM:
        return str(error)
    name = error.filename or "standard output"
    return f"Cannot write {name}: {error.strerror}. Make room there, or write somewhere else."


def main() -> None:
    logs.configure()
    spell_options_as_flags()
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")  # as our input is, whatever the code page
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    _unwind_on_signals()
    try:
        app(build.with_thresholds_joined(sys.argv[1:]), prog_name="gramserve")
    except Exception as error:
        from gramserve import GramserveError
        from gramserve_client import ClientError

        if isinstance(error, GramserveError | ClientError | UsageError):
            logs.log.error("%s", error)
        elif isinstance(error, OSError):  # such as a full disk under standard output
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            logs.log.error("%s", _explained(error))
        else:
            raise
        sys.exit(1)
    finally:
        gc.freeze()  # or leaving would look through all of numba's objects
