# DC motor speed loop (Michigan CTMS numbers), PID with derivative filter, 1 rad/s step
const Kp = 100, Ki = 200, Kd = 10, Tf = 0.01
param J = 0.01 +/- 10%, b = 0.1 +/- 20%, K = 0.01 +/- 5%, R = 1 +/- 15%, L = 0.5 +/- 10%
param Ka = 1 +/- 3%, Ks = 1 +/- 1%
var w, i, V
V = Ka*(Kp + Ki/s + Kd*s/(Tf*s + 1))*(1 - Ks*w)
i = (V - K*w)/(L*s + R)
w = K*i/(J*s + b)

reach w, i during [0, 3]
verify always w <= 1.096 during [0, 3]
