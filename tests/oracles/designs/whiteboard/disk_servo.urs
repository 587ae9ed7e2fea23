# Disk-drive track following: voice coil, one arm resonance, lead + notch; one-track step
const wz = 2*pi*250, wp = 2*pi*4000, wn = 2*pi*4500, Kc = 0.1
param Kt = 0.08 +/- 8%, J = 4e-6 +/- 5%, arm = 3000 +/- 1%, wa = 2*pi*10000 +/- 10%
param wr = 2*pi*4500 +/- 5%, zr = 0.02 +/- 30%, kr = 1 +/- 15%, Ks = 1 +/- 5%
let lead = Kc*(1 + s/wz)/(1 + s/wp), notch = (s^2 + 0.06*wn*s + wn^2)/(s^2 + wn*s + wn^2)
let plant = Kt*arm/J*(1/s^2 - kr/(s^2 + 2*zr*wr*s + wr^2))
var y, i
i = wa/(s + wa)*notch*lead*(1 - Ks*y)
y = plant*i

reach y during [0, 0.005]
verify always y <= 1.445 during [0, 0.005]
