# An averaged 28 V to 15 V buck converter with a PID compensator. All are deviations after a load step of 2.5 A.
const Gm = 3.7, wL = 2*pi*500, wz = 2*pi*1700, wp = 2*pi*14500, step_load = 2.5
param Vg = 28 +/- 10%, L = 50e-6 +/- 20%, C = 500e-6 +/- 20%, R = 3 +/- 30%
param rL = 0.02 +/- 20%, rC = 0.01 +/- 30%, Vm = 4 +/- 5%, H = 0.3333 +/- 1%
let pid = Gm*(1 + wL/s)*(1 + s/wz)/(1 + s/wp)
state iL, vC
var vo, iC, duty
L*iL' = Vg*duty - rL*iL - vo
C*vC' = iC
iC = iL - vo/R - step_load
vo = vC + rC*iC
duty = pid*(-H*vo)/Vm
init others = 0

reach vo, iL during [0, 0.002]
verify always vo >= -0.1684 during [0, 0.002]
