"""Alembic's entry point. The store supplies the connection, with its lock and transaction."""

from alembic import context

from covarank.store.tables import SCHEMA_VERSION_TABLE

context.configure(
    connection=context.config.attributes["connection"],
    version_table=SCHEMA_VERSION_TABLE,
    transactional_ddl=True,
)
context.run_migrations()
