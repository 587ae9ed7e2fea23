# The power stage of a 28 V to 15 V buck converter, switching at 100 kHz with a fixed duty, from rest.
const P = 1e-5, duty = 15/28
param Vg = 28 +/- 10%, L = 50e-6 +/- 20%, C = 500e-6 +/- 20%, R = 3 +/- 30%
param rL = 0.02 +/- 20%, rC = 0.01 +/- 30%
state iL, vC
output vo = R/(R + rC)*(vC + rC*iL)
iL' = (if(mod(t, P) < duty*P, Vg, 0) - rL*iL - vo)/L
vC' = (iL - vo/R)/C
init iL, vC = 0

reach vo, iL during [0, 200*P]
