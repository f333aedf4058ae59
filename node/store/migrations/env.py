"""Run by Alembic, inside the transaction that `schema.upgrade` hands it."""

from alembic import context

given = context.config.attributes
context.configure(
    given["connection"], render_as_batch=True, on_version_apply=given.get("after_each_step")
)
context.run_migrations()
