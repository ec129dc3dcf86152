"""One module a subcommand. `saddlepath --help` imports them all, so each starts light."""
