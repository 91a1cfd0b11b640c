"""The Tiled catalog that databroker reads. It is a copy, and can always be made again."""
