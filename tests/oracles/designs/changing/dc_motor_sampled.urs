# The speed loop of dc_motor_pid, with its controller sampled at 1 kHz.
const Kp = 100, Ki = 200, Kd = 10, Tf = 0.01, Ts = 0.001
param J = 0.01 +/- 10%, b = 0.1 +/- 20%, K = 0.01 +/- 5%, R = 1 +/- 15%, L = 0.5 +/- 10%
param Ka = 1 +/- 3%, Ks = 1 +/- 1%
state w, i, z, f, command
let e = 1 - Ks*w
w' = (K*i - b*w)/J
i' = (Ka*command - R*i - K*w)/L
every Ts {
    next command = Kp*e + Ki*z + Kd*(e - f)/Tf
    next z = z + Ts*e
    next f = f + Ts*(e - f)/Tf
}
init others = 0

reach w, i during [0, 3]
