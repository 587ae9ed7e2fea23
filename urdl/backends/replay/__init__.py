"""The check of one run. It shares no propagation with the search that found the run."""
