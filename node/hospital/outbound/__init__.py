"""From stored signal to a PACS and an interface engine: file, report, queue, send."""
