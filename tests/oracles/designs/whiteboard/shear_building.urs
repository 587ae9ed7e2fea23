# Five-storey shear frame, about 5% Rayleigh damping; ground acceleration any signal within 0.5 m/s^2
param m[5] = 45e3 +/- 10%, k[5] = 55e6 +/- 15%, a0 = 0.74 +/- 30%, a1 = 0.0026 +/- 30%
input ag in [-0.5, 0.5]
const drift = eye(5) - diag(ones(4, 1), -1)
let M = diag(m), K = transpose(drift)*diag(k)*drift
state x[5]
M*x'' + (a0*M + a1*K)*x' + K*x = -m*ag
init others = 0

reach x[1], x[5] during [0, 5]
verify always x[1] <= 0.03972 during [0, 5]
