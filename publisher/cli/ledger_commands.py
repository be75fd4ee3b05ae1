"""`keygen`, `migrate` and `copy-ledger`: the commands that act on a ledger as a whole."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from publisher.cli.options import Config, DataDir, ledger_of, plan_of
from publisher.cli.printing import print_table, progress_bars, say, warn
from publisher.errors import BondtapeError

if TYPE_CHECKING:
    from publisher.ledger.store import Ledger


def keygen(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Such as bondtape.key.")],
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Make a key for signing closes, and beside it the public key for checking them."""
    from publisher.signing import write_new_key

    public_file, key_id = write_new_key(file.expanduser())
    say(f"Wrote the private key {file}. Keep it secret, and name it in `[signing] key_file`.")
    say(f"Wrote its public key {public_file}, for your consumers. Its key_id is {key_id}.")


def migrate(data_dir: DataDir = None, config: Config = None) -> None:
    """Upgrade the ledger to this release's format. Back it up first: an older release cannot open
    it afterwards.
    """
    plan = plan_of(config, data_dir)
    with ledger_of(plan, read_only=True) as ledger:
        before = ledger.stored_format()
    with ledger_of(plan) as ledger:
        name, after = ledger.describe(), ledger.stored_format()
    if before == after:
        say(f"The ledger at {name} already has this release's format, {after}.")
    else:
        say(f"The ledger at {name} now has this release's format, {after}.")


def copy_ledger(
    to: Annotated[
        str,
        typer.Option(
            metavar="URL", help="An empty database's postgresql:// URL, or a folder for SQLite."
        ),
    ],
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Copy the ledger, whole, between SQLite and PostgreSQL, and verify the copy.

    The original is not changed. To move to the copy, stop every service first.
    """
    from publisher.ledger.store import open_ledger

    if not to.strip():
        raise typer.BadParameter("give a postgresql:// URL or a folder", param_hint="--to")
    location = Path(to).expanduser() if to.startswith("~") else to
    with ledger_of(plan_of(config, data_dir), read_only=True) as original:
        generation = original.generation()
        with progress_bars(in_logs=True) as show:
            counts = original.copy_to(location, lambda done, total: show("Copying", done, total))
        print_table({"table": "", "rows": ",d"}, counts.items())
        with open_ledger(location, read_only=True) as copy:
            say(f"Copied {sum(counts.values()):,} rows to {copy.describe()}, and read each back.")
            _verify(copy)
        if original.has_leader() or original.generation() != generation:
            warn(
                "The original is still in use, and the copy lacks whatever it has stored since the "
                "copy began. To move, stop every service and copy again, to an empty database."
            )


def _verify(copy: "Ledger") -> None:
    from publisher.closing.verify import verify

    faults = [bool(finding.fault) for finding in verify(copy, None, None)]
    if any(faults):
        raise BondtapeError(
            f"The copy is exact, but {sum(faults):,} of its {len(faults):,} closes differ from "
            "their stored inputs, as they do in the original. `bondtape verify` lists them."
        )
    say(f"{len(faults):,} closes verified in the copy.")
