"""One module for each section of the report. Its `run` yields Markdown tables."""
