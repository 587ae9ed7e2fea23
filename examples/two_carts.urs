# Two carts and a spring, all known to 20%. A triple lead pushes the first cart, to move the second by 1.
param k, m1, m2 = 1 +/- 20%
let lead = 100*((s + 1)/(s/1000 + 1))^3
state p1, p2
m1*p1'' + k*(p1 - p2) = lead*(1 - p2)
m2*p2'' + k*(p2 - p1) = 0
init others = 0

reach p2 during [0, 0.1]
verify always p2 <= 1.149 during [0, 0.1]
