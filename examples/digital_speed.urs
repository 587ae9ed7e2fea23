# A DC motor under a PI speed controller that runs at 200 Hz. A load arrives after 0.3 s.
const Ts = 0.005, kp = 0.06, ki = 1.5, target = 100    # s, V s/rad, V/rad, rad/s
const L = 2e-3, K = 0.05                               # H, N m/A
param R = 1.2 +/- 15%, J = 1e-4 +/- 20%                # ohm, kg m^2

state current, speed, voltage, integral
L*current' = voltage - R*current - K*speed
J*speed' = K*current - 0.02*step(t - 0.3)
every Ts {
    next integral = integral + Ts*(target - speed)
    next voltage = kp*(target - speed) + ki*integral
}
init others = 0

# The proofs cover the time between ticks too.
verify always current <= 6.5 during [0, 0.5]
verify always abs(speed - target) <= 5 during [0.25, 0.5]
reach speed during [0, 0.5]
plot speed to "digital_speed.png"
