"""Finding a run that breaks a property, and replaying it."""
