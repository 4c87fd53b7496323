"""The use cases that involve the registry. Questions to a model go to the library's `Surrogate`."""
