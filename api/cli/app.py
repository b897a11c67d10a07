"""The commands, gathered under one name."""

import sys
from typing import Annotated

import typer

from bassopt.cli.compare import compare
from bassopt.cli.evaluate import evaluate
from bassopt.cli.feedback import feedback
from bassopt.cli.fit import fit
from bassopt.cli.init import init
from bassopt.cli.paper import paper
from bassopt.cli.replan import replan
from bassopt.cli.running import command, fail, unprintable
from bassopt.cli.simulate import simulate
from bassopt.cli.solve import solve
from bassopt.cli.sweep import sweep
from bassopt.formulations.errors import InputError

VERBS = (init, solve, fit, evaluate, simulate, feedback, replan, sweep, compare, paper)

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for verb in VERBS:
    app.command()(command(verb))


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"bassopt {version('bassopt')}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """The optimal promotion of a new product on a social network.

    Start with `bassopt init`, edit the scenario that it writes, and run `bassopt solve scenario.toml --out out`.

    Exit status: 0 done; 2 bad input; 3 infeasible or not converged; 4 solved, but verification failed.
    """


def dispatch(given: list[str]) -> int:
    try:
        return int(typer.main.get_command(app).main(given, prog_name="bassopt", standalone_mode=False))
    except typer.TyperException as error:
        usage = f"bassopt {given[0]}" if given[0] in (verb.__name__ for verb in VERBS) else "bassopt"
        return fail(InputError(f"{error.format_message()}\nSee `{usage} --help`."), "--json" in given)
    except OSError as error:  # Only the help and the version are printed outside a command.
        return unprintable(sys.stdout, error)
