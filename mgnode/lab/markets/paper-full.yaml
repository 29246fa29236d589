# The four microgrids of Roy, Ni and Ciarcià: every site has a line to every other.
version: 1
market:
  name: paper-full
  power_unit: MW
  currency: USD
  price_floor: 0
  price_cap: 10000
sites:
  mg1:
    load: 1
    generators: &plant
      diesel:
        max: 6.2
        cost: {fixed: 86.39, linear: 56.56, quadratic: 0.33}
        # The paper does not state its soft limit. These two numbers are fitted to its results.
        overload: {above: 4.918, quadratic: 3564.63}
  mg2: {load: 6, generators: *plant}
  mg3: {load: 6, generators: *plant}
  mg4: {load: 6, generators: *plant}
lines:
  - {between: [mg1, mg2], capacity: 100, cost: {quadratic: 3.68}}
  - {between: [mg1, mg3], capacity: 100, cost: {quadratic: 3.68}}
  - {between: [mg1, mg4], capacity: 100, cost: {quadratic: 3.68}}
  - {between: [mg2, mg3], capacity: 100, cost: {quadratic: 3.68}}
  - {between: [mg2, mg4], capacity: 100, cost: {quadratic: 3.68}}
  - {between: [mg3, mg4], capacity: 100, cost: {quadratic: 3.68}}
