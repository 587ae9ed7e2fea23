"""`margin`: how far the ranges can grow while a property holds."""
