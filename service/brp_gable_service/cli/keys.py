"""`brp-gable keys`."""

import sys
from typing import Annotated

import typer

from brp_gable_schemas.access import Scope
from brp_gable_service.cli.administration import administering, place_of
from brp_gable_service.cli.common import DatabaseUrl

app = typer.Typer(help="Create, list and revoke the service's keys.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(help="Whose key it is, as the audit will show.")]


@app.command()
def create(
    name: Name,
    scope: Annotated[Scope, typer.Option(help="Each includes those before it.")],
    database_url: DatabaseUrl = None,
) -> None:
    """Print a new key, once. From the first key on, the service always needs one."""
    from brp_gable_service.access.keys import create_key

    with administering(database_url, may_create=True) as engine:
        print(create_key(engine, name, scope))
        print(f"This key is for {place_of(engine)}. It cannot be shown again.", file=sys.stderr)


@app.command("list")
def list_keys(database_url: DatabaseUrl = None) -> None:
    """Show each key's name, scope and dates."""
    from brp_gable_service.access.keys import all_keys

    with administering(database_url, schema="require") as engine, engine.connect() as connection:
        keys = all_keys(connection)
    if not keys:
        print("There is no key, so the service is open, on loopback only.", file=sys.stderr)
    width = max((len(key.name) for key in keys), default=0)
    for key in keys:
        dates = f"created {key.created_at:%Y-%m-%d %H:%M} UTC"
        if key.revoked_at:
            dates += f", revoked {key.revoked_at:%Y-%m-%d %H:%M} UTC"
        print(f"{key.name:{width}}  {key.scope:7}  {dates}")


@app.command()
def revoke(name: Name, database_url: DatabaseUrl = None) -> None:
    """End a key and its sessions, in every process within two seconds."""
    from brp_gable_service.access.keys import revoke_key

    with administering(database_url) as engine:
        revoke_key(engine, name)
    print(f"Revoked '{name}'.", file=sys.stderr)
