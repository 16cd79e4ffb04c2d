"""The command line. Modules here import the rest inside functions, which keeps `--help` quick."""
