"""A bench, a RunEngine and a store, wired together."""
