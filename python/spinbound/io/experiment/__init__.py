"""The experiment file: a model, its acquisition and its noise, stated in TOML."""
