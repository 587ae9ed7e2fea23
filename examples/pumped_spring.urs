# A lightly damped spring whose stiffness drifts. Any one stiffness is safe, but a changing one can pump the swing up.
param k = 4 +/- 30% varying
state x
x'' + 0.1*x' + k*x = 0
init x = 1, x' = 0

# The plot shows the run that is pumped.
verify always abs(x) <= 1.5 during [0, 10]
plot x to "pumped_spring.png"

# Within 2% the damping wins. A range in an override keeps the parameter varying.
verify always abs(x) <= 1.5 during [0, 10] with k = 4 +/- 2%
