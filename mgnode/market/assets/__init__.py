"""The kinds of asset, one to a file. `base.Asset` is all that the rest of the package knows of them."""
