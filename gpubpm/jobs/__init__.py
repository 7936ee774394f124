"""TOML job files. Every key is checked: an unknown one is an error. docs/jobs.md lists them."""
