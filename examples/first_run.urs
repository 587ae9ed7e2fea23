# Two aircraft that turn at an uncertain rate. Where can they be at time 20?
use flight_collision

# Two sets from samples, each with what it claims.
reach at 20 using box_bloat as sampled
reach at 20 using model_learn as learned

# A bound that holds for every run, and a proof over all the time in between.
reach at 20 as proof
verify always x2 <= 75 during [0, 20]
