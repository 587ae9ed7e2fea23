# The power stage of a synchronous 12 V to 5 V buck converter starts up at a fixed duty, switching at 100 kHz.
const period = 1e-5, Vin = 12, R = 1, rL = 0.03
param L = 22e-6 +/- 20%, C = 47e-6 +/- 10%
param duty = 0.43 +/- 0.005

state iL, vo
L*iL' = if(mod(t, period) < duty*period, Vin, 0) - rL*iL - vo
C*vo' = iL - vo/R
init others = 0

# The inductor must not saturate on the inrush with its ripple, and the output must settle.
verify always iL <= 11 during [0, 60*period]
verify always abs(vo - 5) <= 0.15 during [50*period, 60*period]
reach iL during [0, 30*period] step period/10
plot iL to "pwm_buck.png"
