"""Whether every member of a family of matrices is stable: a proof, or a member that is not."""
