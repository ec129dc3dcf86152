"""`python -m saddlepath` is the `saddlepath` command."""

from saddlepath.runners.cli import main

if __name__ == "__main__":
    main(prog_name="saddlepath")
