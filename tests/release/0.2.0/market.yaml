version: 1
market:
  name: pair
  power_unit: kW
  currency: EUR
  price_floor: -1
  price_cap: 10
sites:
  mill:
    load: 10
    generators:
      hydro:
        max: 100
        cost:
          linear: 0.1
          quadratic: 0.001
  farm:
    load: 40
    generators:
      diesel:
        max: 60
        cost:
          linear: 0.4
lines:
- between:
  - mill
  - farm
  capacity: 80
  cost:
    quadratic: 0.0001
