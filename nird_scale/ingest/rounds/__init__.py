"""How the tasks of an ingest run, and hand their rows on through files."""
