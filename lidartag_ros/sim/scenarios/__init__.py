"""Named scenarios. Every module here is imported, so that it can `register` its own."""
