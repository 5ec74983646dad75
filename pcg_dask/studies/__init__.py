"""Planning a study: how much of a known network its rule finds in simulated tables of each size."""
