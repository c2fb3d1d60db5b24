"""Files, bags and message layouts."""
