"""`python -m queuecast_cli`."""

from queuecast_cli.main import main

if __name__ == "__main__":
    main(prog_name="queuecast")
