# A lightly damped spring. A stiffness that varies can pump it, and one that is only unknown cannot.
param k = 4 +/- 30% varying
param fixed = 4 +/- 30%
const pumped = 1
state x
x'' + 0.1*x' + (pumped*k + (1 - pumped)*fixed)*x = 0
init x = 1, x' = 0

verify always abs(x) <= 1.1 during [0, 20]                    # violated
verify always abs(x) <= 1.1 during [0, 20] with pumped = 0    # proved
verify stable                                                 # violated
verify stable with pumped = 0                                 # proved
