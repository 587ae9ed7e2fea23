# Quarter car; the road height is any signal within 1 cm
param ms = 300 +/- 15%, mu = 40 +/- 5%, ks = 16000 +/- 10%, cs = 1000 +/- 20%, kt = 160000 +/- 10%
input road in [-0.01, 0.01]
state zs, zu
output travel = zs - zu
let F = ks*travel + cs*travel'
ms*zs'' = -F
mu*zu'' = F - kt*(zu - road)
init others = 0

reach travel, zs'' during [0, 3]
verify always travel <= 0.076 during [0, 3]
