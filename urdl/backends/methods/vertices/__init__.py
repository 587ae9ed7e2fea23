"""`vertices`: where the sets at the domain's vertices span all the others, their hull is exact."""
