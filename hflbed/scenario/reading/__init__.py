"""From text to a scenario's keys: the document, overrides, the files it names, and errors."""
