"""Designs whose own constants miss their limits."""

#: The model's own gains miss all three limits. With the current held to 15, the search finds no gains that meet them.
MOTOR = """
verify always w <= 1.04 during [0, 3] as overshoot
verify always abs(w - 1) <= 0.03 during [0.8, inf] as settling
verify always abs(i) <= 16 during [0, 3] as current
tune Kp in [10, 1000], Ki in [10, 1000], Kd in [0.1, 100]
"""
DESIGNS = {
    "Lead compensator": """
const k = 1, zero = 1, pole = 10
param K = 4 +/- 20%, a = 2 +/- 15%
var e, u, y
e = 1 - y
u = k*(s/zero + 1)/(s/pole + 1)*e
y = K/(s*(s + a))*u
verify always y <= 1.08 during [0, inf] as overshoot
verify always abs(y - 1) <= 0.02 during [1.2, inf] as settling
verify always abs(u) <= 25 during [0, inf] as effort
verify stable
tune k in [0.1, 100], zero in [0.1, 100], pole in [1, 1000]
""",
    "Cruise control, on any road": """
const kp = 100, ki = 1
param m = 1200 +/- 25%, b = 50 +/- 30%
input slope in [-0.03, 0.03]
state v, q
output u = kp*(1 - v) + ki*q
m*v' = u - b*v - m*9.81*slope
q' = 1 - v
init others = 0
verify always abs(v - 1) <= 0.25 during [5, inf] as track
verify always abs(u) <= 3000 during [0, 60] as force
tune kp in [0, 10000], ki in [0, 10000]
""",
    "State feedback of a pendulum": """
const K = [0, 0, 0, 0]
param M = 0.5 +/- 10%, m = 0.2 +/- 20%, l = 0.3 +/- 10%
state x, th
output u = K*[x; x'; th; th']
(M + m)*x'' + m*l*th'' = u - 0.1*x'
l*th'' + x'' = 9.81*th
init x = 0, x' = 0, th in [-0.1, 0.1], th' = 0
verify stable
verify always abs(x) <= 0.15 during [0, inf] as travel
verify always abs(u) <= 3 during [0, 10] as force
verify always abs(th) <= 0.005 during [2, inf] as settle
tune K in [-100, 100]
""",
    "Sallen-Key filter": """
const R1 = 1000, R2 = 1000, C1n = 1e-8
param t1 = 1 +/- 5%, t2 = 1 +/- 5%
let C1 = C1n*t1, C2 = 1e-9*t2
let H = 1/(R1*R2*C1*C2*s^2 + C2*(R1 + R2)*s + 1)
output y = H, n = H*sin(2*pi*100000*t)
verify always y <= 1.05 during [0, 0.001] as overshoot
verify always abs(y - 1) <= 0.02 during [6e-5, 0.001] as settle
verify always abs(n) <= 0.025 during [1e-4, 3e-4] as noise
tune R1, R2 in [100, 1e6], C1n in [1e-10, 1e-6]
""",
    "Discrete PI with a delay": """
const kp = 0.1, ki = 0.01
param a = 0.9 +/- 2%, g = 0.1 +/- 15%
var e, u, y
e = 1 - y
u = (kp + ki/(z - 1))*e
y = g/(z - a)*z^-3*u
verify always y <= 1.1 during [0, inf] as overshoot
verify always abs(y - 1) <= 0.03 during [38, inf] as settle
tune kp in [0, 20], ki in [0, 5]
""",
    "Digital PI, and its period": """
const Ts = 0.05, kp = 2, ki = 1
param a = 1 +/- 20%, g = 1 +/- 10%
state x, u, total
x' = -a*x + g*u
every Ts {
    next total = total + Ts*(1 - x)
    next u = kp*(1 - x) + ki*total
}
init others = 0
verify always x <= 1.03 during [0, inf] as overshoot
verify always abs(x - 1) <= 0.02 during [1.5, inf] as settle
verify always abs(u) <= 5 during [0, inf] as effort
verify always Ts >= 0.1 at 0 as cheap
tune kp in [0.1, 100], ki in [0.1, 100], Ts in [0.001, 1]
""",
    "Duty and capacitor of a buck converter": """
const d = 0.5, C = 1e-4
param R = 10 +/- 10%
state i, v
1e-3*i' = if(mod(t, 1e-4) < d*1e-4, 12, 0) - v
C*v' = i - v/R
init others = 0
verify always abs(v - 5) <= 0.1 during [0.003, 0.006]
verify always v <= 7.2 during [0, 0.006]
tune d in [0.05, 0.95], C in [1e-7, 1e-3]
""",
    "Conditionally stable loop": """
const k = 1
param g = 1 +/- 5%
var y
y = k*g*(s^2 + 2*s + 4)/(s*(s + 4)*(s + 6)*(s^2 + 1.4*s + 1))*(1 - y)
verify stable
verify always abs(y - 1) <= 0.9 during [10, inf]
tune k in [20, 10000]
""",
    "Tuned mass damper": """
const kd = 1, cd = 1
param k = 1000 +/- 3%
input f in [-1, 1]
state x, y
10*x'' = -k*x - 1*x' + kd*(y - x) + cd*(y' - x') + f
0.5*y'' = -kd*(y - x) - cd*(y' - x')
init others = 0
verify always abs(x) <= 0.0105 during [0, inf]
tune kd in [0.1, 10000], cd in [0.001, 100]
""",
    "Oven": """
const kp = 10, Ti = 100, T0 = 293
param C = 5000 +/- 10%, h = 5 +/- 20%, tau = 30 +/- 20%
state T, Tm, q
output P = kp*(350 - Tm + q/Ti)
C*T' = P - h*(T - 293)
tau*Tm' = T - Tm
q' = 350 - Tm
init T, Tm = T0, q = 0
verify always T <= 352 during [0, inf]
verify always abs(T - 350) <= 1 during [1500, inf]
verify always 0 <= P <= 2000 during [0, inf]
verify always T >= 293 during [0, 1000]
tune kp in [1, 1000], Ti in [10, 100000]
""",
    "Two carts": """
const k0 = 0.01, b1 = 1, b2 = 1, w = 2, zeta = 0.7, p = 2
param k in [0.8, 1.25]
state x1, x2
var u
x1'' = -k*(x1 - x2) + u
x2'' = k*(x1 - x2)
u = -k0*(1 + b1*s + b2*s^2)/((s^2/w^2 + 2*zeta*s/w + 1)*(s/p + 1))*x2
init x2' = 1, others = 0
verify stable
verify always abs(x2) <= 0.1 during [30, inf] as settle
verify always abs(u) <= 1.5 during [0, 40] as effort
tune k0 in [0.001, 1], b1 in [0.1, 30], b2 in [-30, 30], w in [0.3, 10], zeta in [0.1, 2], p in [0.3, 30]
""",
}
