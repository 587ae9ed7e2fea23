"""All that a bound of the residual engine rests on. It holds for any guess, however bad, and for any hint.

Rounding is bounded by `numerics/rounding.py`. A result may be infinite or NaN, and NaN stands for no bound.
"""
