"""`covarank serve`."""

import json
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.common import answer, note, open_store
from app.cli.evidence import evidence_text
from app.cli.train import describe_published, train_and_publish
from app.demo import PATIENT, POLICY
from covarank.errors import StoreError, StoreTooNewError
from covarank.spec import Spec

if TYPE_CHECKING:
    from covarank.store import Store


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000,
    workers: Annotated[int, typer.Option(min=1, max=256, help="Server processes.")] = 1,
    demo: Annotated[bool, typer.Option("--demo", help=f"First train {POLICY}, unless it is stored.")] = False,
) -> None:
    """Serve selections over HTTP."""
    from app import server

    with server.listen(host, port) as listener:
        with open_store() as store:
            _check_database(store)
            if demo:
                _train_demo(store)
        url = server.address(listener)
        text = f"Serving {store.database.location} at {url}; the API is described at {url}/docs"
        if demo:
            text += (
                "\n\nAsk for a patient's treatment (a research model, not medical advice):\n\n"
                f"curl -s {url}/v1/policies/{POLICY}/select -H 'Content-Type: application/json' "
                f"-d '{json.dumps({'covariates': PATIENT})}'\n"
            )
        answer({"url": url}, text)
        with suppress(KeyboardInterrupt):
            server.run(listener, workers)


def _check_database(store: "Store") -> None:
    """A database server that is down may come up, so that alone does not stop us."""
    try:
        store.database.prepare()
    except StoreError as error:
        if store.database.is_sqlite or isinstance(error, StoreTooNewError):
            raise


def _train_demo(store: "Store") -> None:
    if all(record.policy != POLICY for record in store.policies.all()):
        note(f"Training {POLICY} with TS+")
        spec = Spec(simulator=POLICY, procedure="ts+", seed=1)
        published, policy = train_and_publish(store, POLICY, spec, jobs=None, promote=False)
        note(f"{describe_published(published)}\n{evidence_text(policy)}\n")
