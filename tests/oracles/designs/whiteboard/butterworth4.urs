# Fourth-order Butterworth from two Sallen-Key stages, 5% parts, 1 V step, by Kirchhoff's current law
param R1 = 10e3 +/- 5%, R2 = 10e3 +/- 5%, C1 = 10e-9 +/- 5%, C2 = 10e-9 +/- 5%, Ra = 10e3 +/- 5%, Rb = 1.52e3 +/- 5%
param R3 = 10e3 +/- 5%, R4 = 10e3 +/- 5%, C3 = 10e-9 +/- 5%, C4 = 10e-9 +/- 5%, Rc = 10e3 +/- 5%, Rd = 12.35e3 +/- 5%
state v1, v2, v3, v4
var n1, mid, n2, vo
(1 - n1)/R1 = C1*v1' + C2*v2'
(n1 - v2)/R2 = C2*v2'
v1 = n1 - mid
(mid - v2)/Rb = v2/Ra
(mid - n2)/R3 = C3*v3' + C4*v4'
(n2 - v4)/R4 = C4*v4'
v3 = n2 - vo
(vo - v4)/Rd = v4/Rc
init others = 0

reach vo during [0, 0.003]
verify always vo <= 3.787 during [0, 0.003]
