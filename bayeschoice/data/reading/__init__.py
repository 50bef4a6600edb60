"""From a file, as people save it, to a table. It imports no other folder."""
