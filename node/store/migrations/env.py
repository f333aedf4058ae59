"""Run by Alembic, inside the transaction that `schema.upgrade` hands it."""

from alembic import context

context.configure(context.config.attributes["connection"], render_as_batch=True)
context.run_migrations()
