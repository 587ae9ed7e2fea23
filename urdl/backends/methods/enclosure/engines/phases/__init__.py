"""The engine for systems that change in time: a run is a chain of phases, with a linear map for each."""
