"""One module for each subcommand, with a Click command of the same name."""
