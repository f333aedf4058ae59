"""The ward view: a JSON API over the store, and the page that uses it."""
